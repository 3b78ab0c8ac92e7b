"""LibreOffice, without a screen. It is slow to start, so each call takes many files."""

import csv
import os
import subprocess

_AS_SHOWN = "csv:Text - txt - csv (StarCalc):44,34,76,1,,0,false,true,true"
_SETTINGS = """<oor:items xmlns:oor="http://openoffice.org/2001/registry">
<item oor:path="/org.openoffice.Setup/L10N">
<prop oor:name="ooSetupSystemLocale"><value>{language}</value></prop></item>
</oor:items>"""


class LibreOffice:
    def __init__(self, folder):
        self._folder = folder

    def save(self, paths, kind, language):
        """Open each file as someone with that country's settings would, and save it as `kind`."""
        profile, ending = self._folder / "profile", kind.partition(":")[0]
        (profile / "user").mkdir(parents=True, exist_ok=True)
        (profile / "user/registrymodifications.xcu").write_text(_SETTINGS.format(language=language))
        target = self._folder / language / ending
        command = ["soffice", f"-env:UserInstallation={profile.as_uri()}", "--headless"]
        command += ["--convert-to", kind, "--outdir", target, *paths]
        environment = {"PATH": os.environ["PATH"], "HOME": str(self._folder)}
        subprocess.run(command, check=True, capture_output=True, timeout=150, env=environment)
        return [target / f"{path.stem}.{ending}" for path in paths]

    def show(self, paths, language):
        """For each file, the rows of text that its cells show."""
        return [_rows(path) for path in self.save(paths, _AS_SHOWN, language)]


def _rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))
