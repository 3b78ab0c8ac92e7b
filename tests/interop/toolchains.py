"""Each function builds a partner's client from a running service's WSDLs, and gives its command.

A missing tool is an error, so that no stack is ever skipped unseen.
"""

import os
import shutil
import sys
from pathlib import Path

from tests.support.commands import call

STACKS = Path(__file__).parent / "stacks"
_CONTRACTS = ("SMS", "MMS", "Receive")
JAX_WS = "/usr/share/java/jaxws-rt.jar"


def run(*command):
    return call(*command, env={**os.environ, "LC_ALL": "C.UTF-8"}).stdout


def npm_install(package):
    """Into the working folder. `--prefix` would also hide the machine's settings from npm."""
    Path("package.json").write_text("{}")
    run("npm", "install", "--no-package-lock", "--ignore-scripts", package)


def dotnet(url):
    sources = [f"{name}.cs" for name in _CONTRACTS]
    for name, source in zip(_CONTRACTS, sources, strict=True):
        run("wsdl", f"-namespace:{name.title()}", f"-out:{source}", f"{url}/SOAP/{name}.asmx?wsdl")
    run("mcs", "-r:System.Web.Services", "-out:Partner.exe", STACKS / "Partner.cs", *sources)
    return ["mono", "Partner.exe"]


def java(url):
    for name in _CONTRACTS:
        wsdl = f"{url}/SOAP/{name}.asmx?wsdl"
        run("wsimport", "-extension", "-Xnocompile", "-p", name.lower(), wsdl)
    run("javac", "-cp", JAX_WS, "-d", ".", STACKS / "Partner.java", *Path().glob("*/*.java"))
    return ["java", "-cp", f".:{JAX_WS}", "Partner"]


def php(url):
    return ["php", STACKS / "partner.php", url]


def suds(url):
    return [sys.executable, STACKS / "partner.py", url]


# These send one SMS at a time, as an ESB does.


def wcf(url):
    """From the names of the gateway's current host."""
    run("svcutil", "/out:Proxy.cs", f"{url}/?wsdl")
    libraries = "-r:System.ServiceModel,System.Runtime.Serialization"
    run("mcs", libraries, "-out:Wcf.exe", STACKS / "Wcf.cs", "Proxy.cs")
    return ["mono", "Wcf.exe", url]


def java_with_addressing(url):
    run("wsimport", "-extension", "-Xnocompile", "-p", "sms", f"{url}/SOAP/SMS.asmx?wsdl")
    run("javac", "-cp", JAX_WS, "-d", ".", STACKS / "Addressed.java", *Path().glob("sms/*.java"))
    return ["java", "-cp", f".:{JAX_WS}", "Addressed"]


def gsoap(url):
    run("wsdl2h", "-c", "-o", "sms.h", f"{url}/SOAP/SMS.asmx?wsdl=soap11")
    run("soapcpp2", "-c", "-C", "-L", "-x", "sms.h")
    run("gcc", "-I.", "-o", "send", STACKS / "send.c", "soapC.c", "soapClient.c", "-lgsoap")
    return ["./send"]


def node(url):
    npm_install("soap@1")
    return ["node", shutil.copy(STACKS / "send.js", "."), url]


def zeep(url):
    return [sys.executable, STACKS / "secured.py", url]
