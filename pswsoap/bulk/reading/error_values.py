"""Telling a formula's error from a text, once it has been pasted or saved as one."""

import re

from pswsoap.errors import quoted

# Nearly all are a word in capitals between # and ! or ?, whatever the language.
_MARKED = re.compile(r"#[¡¿]?([^\W\d](?:[\w./ \-]{0,28}[\w.])?) ?[!?！？]")
# The others look like any hashtag, so they are known by name.
_UNMARKED = re.compile(
    r"#(N/[ABDV]|N\.A\.|NV|ND|I/T|I/A|Н/Д|Н/A|Δ/Υ|YOK|PUUTTUU|HIÁNYZIK|NEDOSTUPNÝ|NEDOSTUPNÉ"
    r"|NENÍ_K_DISPOZICI|NEDEFINOVANÝ|GETTING_DATA|DATEN_ABRUFEN|HENTER_DATA|CHARGEMENT_DONNEES"
    r"|FMT|#{2,})"
)
# LibreOffice's, which have numbers.
_NUMBERED = re.compile(
    r"(Err|Erro|Errore?|Errorea|Eroare|Feil|Fejl|Fel|Fehler|Fout|Virhe|Villa|Viga|Kļūda|Klaida"
    r"|Błąd|Chyba|Hiba|Hata|Napaka|Greška|Pogreška|Ошибка|Помилка|Грешка|Σφάλμα|Σφάλ"
    r"|エラー|错误|錯誤|오류)\.?\s?[:：] ?5[0-4][0-9]"
)


def is_error(text: str) -> bool:
    if not text.startswith("#"):
        return bool(_NUMBERED.fullmatch(text))
    marked = _MARKED.fullmatch(text)
    return marked[1] == marked[1].upper() if marked else bool(_UNMARKED.fullmatch(text))


def flaw(shown: str) -> str:
    return f"holds the spreadsheet's error {quoted(shown)}"
