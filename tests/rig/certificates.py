"""A private certificate authority, made with the openssl command."""

import shutil
import subprocess

import pytest

_NEW_KEY = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1")
_CONFIG = """
[ca]
default_ca = own
[own]
database = index
serial = serial
new_certs_dir = .
default_md = sha256
unique_subject = no
copy_extensions = copy
policy = any
[any]
commonName = supplied
"""


class Authority:
    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.ca = str(folder / "ca.pem")
        for name, text in {"ca.cnf": _CONFIG, "index": "", "serial": "01\n"}.items():
            (folder / name).write_text(text)
        subject = f"/CN={folder.name[:60]}"
        self._run("req", "-x509", *_NEW_KEY, "-nodes", "-subj", subject, "-keyout", "ca.key", "-out", self.ca)

    def issue(self, name, host="IP:127.0.0.1", years=(2020, 2099), password=None):
        """The `cert` and `key` of a config's `tls` section."""
        cert, key = (str(self.folder / f"{name}.{ending}") for ending in ("pem", "key"))
        lock = ("-passout", f"pass:{password}") if password else ("-nodes",)
        names = ("-subj", f"/CN={name}", "-addext", f"subjectAltName={host}")
        self._run("req", *_NEW_KEY, *lock, *names, "-keyout", key, "-out", "request")
        dates = ("-startdate", f"{years[0]}0101000000Z", "-enddate", f"{years[1]}0101000000Z")
        signer = ("-config", "ca.cnf", "-cert", self.ca, "-keyfile", "ca.key")
        self._run("ca", "-batch", "-notext", *signer, *dates, "-in", "request", "-out", cert)
        return {"cert": cert, "key": key}

    def listener(self, **options):
        """Lines that give a mosquitto listener a certificate. `options` are those of `issue`."""
        files = self.issue("broker", **options)
        return f"cafile {self.ca}\ncertfile {files['cert']}\nkeyfile {files['key']}\n"

    def _run(self, *arguments):
        program = shutil.which("openssl") or pytest.skip("needs openssl")
        done = subprocess.run([program, *arguments], cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
