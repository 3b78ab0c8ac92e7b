"""The process that deals with an upload: a pickled order in, a pickled review out."""

import gc
import pickle
import sys

from pswsoap.bulk.reading.workbook_child import limit_memory
from pswsoap.bulk.uploading.reviewing import review


def main() -> None:
    limit_memory()
    gc.disable()  # the rows live to the end, so a collection would free next to nothing
    pickle.dump(review(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)


if __name__ == "__main__":
    main()
