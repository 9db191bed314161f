"""Certificates that openssl makes."""
import hashlib
import secrets
import socket
import ssl
import subprocess

from harness import TIMEOUT


class Pair:
    """A certificate and its key. Without an issuer it is self-signed; with -1 days it has expired."""

    def __init__(self, folder, *hosts, issuer=None, days=2, key=("ec", "-pkeyopt", "ec_paramgen_curve:P-256")):
        name = secrets.token_hex(4)
        self.certificate, self.key = folder / f"{name}.crt", folder / f"{name}.key"
        names = ",".join(host if ":" in host else f"DNS:{host}" for host in hosts)
        extension = f"subjectAltName={names}" if hosts else "basicConstraints=critical,CA:true"
        request = subprocess.run(["openssl", "req", "-newkey", *key, "-noenc", "-keyout", self.key,
                                  "-addext", extension, "-subj", f"/CN={name}"], check=True, capture_output=True).stdout
        signer = ["-CA", issuer.certificate, "-CAkey", issuer.key] if issuer else ["-key", self.key]
        subprocess.run(["openssl", "x509", "-req", "-copy_extensions", "copy", "-days", str(days), *signer,
                        "-out", self.certificate], input=request, check=True, capture_output=True)
        self.body = {"certificate": self.certificate.read_text(), "key": self.key.read_text()}
        self.fingerprint = hashlib.sha256(ssl.PEM_cert_to_DER_cert(self.body["certificate"])).hexdigest()


def trusting_all():
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    return context


def shown(address, host=None, context=None):
    """The fingerprint of the certificate that a new client gets when it asks for this host."""
    with socket.create_connection(address, TIMEOUT) as connection:
        with (context or trusting_all()).wrap_socket(connection, server_hostname=host) as secured:
            return hashlib.sha256(secured.getpeercert(binary_form=True)).hexdigest()
