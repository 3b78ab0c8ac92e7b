from pswsoap.breaker import CircuitBreaker, backoff


def test_a_backoff_doubles_up_to_its_limit_after_any_number_of_failures():
    assert [backoff(n, 0.5, 3) for n in (0, 1, 2, 3, 10**9)] == [0.5, 1, 2, 3, 3]


def test_an_open_breaker_blocks_until_a_trial_is_due():
    breaker = CircuitBreaker(first_pause=2, longest_pause=60)

    def state(now):
        return breaker.blocks(now), breaker.is_trial_due(now)

    assert state(100) == (False, False)
    breaker.open(100)
    assert [state(101), state(102)] == [(True, False), (False, True)]
    breaker.close()
    assert [state(101), state(102)] == [(False, False)] * 2


def test_only_backing_off_lengthens_the_pause_and_closing_resets_it():
    breaker = CircuitBreaker(first_pause=2, longest_pause=10)
    back_off, reopen = breaker.back_off, breaker.open

    def pause_after(step):
        step(100)
        return breaker.retry_at - 100

    steps = (back_off, reopen, back_off, reopen, back_off, back_off, back_off)
    assert [pause_after(step) for step in steps] == [2, 2, 4, 4, 8, 10, 10]
    breaker.close()
    assert pause_after(back_off) == 2
