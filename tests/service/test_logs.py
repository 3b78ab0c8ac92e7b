import json
import logging
import select

from pswsoap.service.logs import JsonFormatter


def test_a_long_entry_is_cut_to_what_a_pipe_keeps_in_one_piece():
    frames = [f"module.py:{number} function" for number in range(1000)]
    record = logging.makeLogRecord({"msg": "å" * 5000, "trace": frames, "partner": "erp"})
    line = JsonFormatter().format(record)
    entry = json.loads(line)
    assert len(line.encode()) < select.PIPE_BUF
    assert (entry["message"][0], entry["message"][-3:]) == ("å", "...")
    assert (entry["trace"][-1], entry["partner"]) == (frames[-1], "erp")
