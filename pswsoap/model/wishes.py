# SHIM
from pswsoap.model.stop_words import STOP_WORDS, check_stop_word, phrases
from pswsoap.model.stop_words import ConsentRequest as Wish

__all__ = ["STOP_WORDS", "Wish", "check_stop_word", "phrases"]
