"""Fuzz one target under coverage guidance. Needs `pip install atheris`.

    python -m tests.fuzz TARGET FOLDER [libFuzzer options, such as -max_total_time=120]

FOLDER keeps the corpus between runs, and any input that fails.
"""

import logging
import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["pswsoap"], enable_loader_override=False):
    from tests.fuzz.targets import TARGETS, TOKENS


def main():
    if len(sys.argv) < 3 or sys.argv[1] not in TARGETS:
        sys.exit(f"{__doc__}\nTargets: {', '.join(TARGETS)}")
    _, name, place, *options = sys.argv
    corpus, words = Path(place, name), Path(place, "tokens.dict")
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(TARGETS[name].seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    escaped = ("".join(f"\\x{byte:02x}" for byte in token) for token in TOKENS)
    words.write_text("".join(f'"{token}"\n' for token in escaped))
    logging.disable(logging.WARNING)
    usual = [f"-dict={words}", f"-artifact_prefix={corpus}-", "-timeout=20", "-max_len=4096"]
    atheris.Setup([name, *usual, *options, str(corpus)], TARGETS[name])
    atheris.Fuzz()


main()
