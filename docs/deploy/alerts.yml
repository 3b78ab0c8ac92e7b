# Prometheus alert rules for pswsoap. docs/operate/runbook.md has a section for each, under its name.
#
# Scrape all the nodes of one store in one job, with a name that begins with "pswsoap".
# Gauges from the store are the same on every node, so they take max. Counters are summed.
groups:
  - name: pswsoap-service
    rules:
      - alert: PswsoapDown
        expr: up{job=~"pswsoap.*"} == 0 or absent(up{job=~"pswsoap.*"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'Prometheus cannot read the metrics of {{ or $labels.instance "any node" }}.'

      - alert: PswsoapStoreDown
        expr: pswsoap_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to the store, and refuses all messages."

      - alert: PswsoapReloadFailed
        expr: pswsoap_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not apply its changed settings."

      - alert: PswsoapLogLinesDropped
        expr: increase(pswsoap_log_lines_dropped_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is dropping log lines."

      - alert: PswsoapOverloaded
        expr: increase(pswsoap_overloads_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has run out of {{ $labels.resource }}."

      # A pause on all shows for every partner too, and is reported once.
      - alert: PswsoapStillPaused
        expr: |
          max by (job, flow, partner) (pswsoap_paused) == 1
          unless (
            max by (job, flow, partner) (pswsoap_paused{partner!="*"})
            and on (job, flow) pswsoap_paused{partner="*"} == 1
          )
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The pause on {{ $labels.flow }} for {{ $labels.partner }} has lasted an hour."

  - name: pswsoap-intake
    rules:
      - alert: PswsoapCallersRefused
        expr: sum by (job, kind) (increase(pswsoap_refusals_total{kind=~"logon|request"}[15m])) >= 20
        labels: {severity: warning}
        annotations:
          summary: "There are many refusals of the kind {{ $labels.kind }}."

      - alert: PswsoapMessagesRefused
        expr: |
          sum by (job, partner) (increase(pswsoap_submitted_total{outcome="rejected"}[15m])) >= 10
          and
          sum by (job, partner) (increase(pswsoap_submitted_total{outcome="rejected"}[15m]))
            > 0.2 * sum by (job, partner) (increase(pswsoap_submitted_total[15m]))
        labels: {severity: warning}
        annotations:
          summary: "pswsoap refuses more than a fifth of the messages from {{ $labels.partner }}."

      - alert: PswsoapQueueNearlyFull
        expr: max by (job, partner) (pswsoap_queue_used_ratio) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.partner }} has used most of dispatch.max_queue."

      - alert: PswsoapDailyCapNear
        expr: max by (job, partner, rule) (pswsoap_daily_used_ratio) >= 0.8
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.partner }} has used {{ $value | humanizePercentage }} of its {{ $labels.rule }}."

  - name: pswsoap-sending
    rules:
      # The pause on all also covers names that have no settings, such as that of lists.
      - alert: PswsoapSendingLate
        expr: |
          max by (job, partner) (pswsoap_queue_age_seconds) > 300
          unless on (job, partner) pswsoap_paused{flow="sending"} == 1
          unless on (job) pswsoap_paused{flow="sending", partner="*"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "A message from {{ $labels.partner }} has waited {{ $value | humanizeDuration }}."

      # A message is counted when it has left. One that cannot leave raises PswsoapSendingLate.
      - alert: PswsoapUrgentMessagesSlow
        expr: |
          sum by (job) (increase(pswsoap_send_wait_seconds_count{priority="urgent"}[15m]))
            - sum by (job) (increase(pswsoap_send_wait_seconds_bucket{priority="urgent", le="10.0"}[15m]))
          >= 3
          and
          sum by (job) (increase(pswsoap_send_wait_seconds_bucket{priority="urgent", le="10.0"}[15m]))
            < 0.95 * sum by (job) (increase(pswsoap_send_wait_seconds_count{priority="urgent"}[15m]))
        labels: {severity: critical}
        annotations:
          summary: More than one in twenty urgent messages take over ten seconds to reach the gateway.

      # One failure stays in the range for ten minutes, so it takes several to last fifteen.
      - alert: PswsoapAccountChanged
        expr: sum by (job, from, to) (increase(pswsoap_rerouted_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Messages have moved from the account {{ $labels.from }} to {{ $labels.to }}."

      - alert: PswsoapAccountDown
        expr: max by (job, account) (pswsoap_account_down) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The account {{ $labels.account }} has been down for five minutes."

      - alert: PswsoapRouteFailing
        expr: |
          sum by (job, instance, route) (increase(pswsoap_attempts_total{outcome=~"not_sent|unknown"}[10m])) > 0
          unless
          sum by (job, instance, route) (increase(pswsoap_attempts_total{outcome=~"accepted|rejected"}[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Every attempt from {{ $labels.instance }} to {{ $labels.route }} fails."

      - alert: PswsoapMessagesHeld
        expr: max by (job) (pswsoap_held) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The gateway rejects message after message, so {{ $value }} are blocked."

      - alert: PswsoapMessagesUnroutable
        expr: max by (job, partner) (pswsoap_unroutable) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} queued messages of {{ $labels.partner }} no longer fit the settings."

      - alert: PswsoapGatewayRejects
        expr: |
          sum by (job) (increase(pswsoap_attempts_total{outcome="rejected"}[15m])) >= 10
          and
          sum by (job) (increase(pswsoap_attempts_total{outcome="rejected"}[15m]))
            > 0.2 * sum by (job) (increase(pswsoap_attempts_total{outcome=~"accepted|rejected"}[15m]))
        labels: {severity: warning}
        annotations:
          summary: The gateway rejects more than a fifth of the messages.

      - alert: PswsoapOutcomeUnknown
        expr: max by (job) (pswsoap_unknown) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Messages that may or may not have been sent: {{ $value }}."

  - name: pswsoap-receiving
    rules:
      # A report may come to another node than the one that sent its message.
      - alert: PswsoapNoReports
        expr: |
          sum by (job) (increase(pswsoap_attempts_total{outcome="accepted"}[30m])) >= 10
          and
          sum by (job) (increase(pswsoap_callbacks_total{kind="report", outcome="stored"}[30m])) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Messages go out, but no delivery reports come back.

      - alert: PswsoapPollFailing
        expr: max by (job, queue) (pswsoap_poll_failing) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Polling the gateway for {{ $labels.queue }} fails."

      - alert: PswsoapUnreadableCallbacks
        expr: |
          sum by (job) (increase(pswsoap_callbacks_total{outcome="unreadable"}[1h])) > 0
          or
          sum by (job) (increase(pswsoap_polls_total{outcome="unreadable"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: Something from the gateway could not be read.

      - alert: PswsoapUnmatchedReports
        expr: max by (job) (delta(pswsoap_unmatched_reports[1h])) >= 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Delivery reports come for messages that the store does not know.

      - alert: PswsoapForwardingLate
        expr: |
          max by (job, partner) (pswsoap_forward_queue_age_seconds) > 600
          unless on (job, partner) pswsoap_paused{flow="forwarding"} == 1
          unless on (job) pswsoap_paused{flow="forwarding", partner="*"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "An event for {{ $labels.partner }} has waited {{ $value | humanizeDuration }}."

      - alert: PswsoapDeadLetters
        expr: max by (job, partner) (pswsoap_dead_letters) > 0
        labels: {severity: warning}
        annotations:
          summary: "Events that could not be forwarded to {{ $labels.partner }}: {{ $value }}."
