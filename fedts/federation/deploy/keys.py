"""The certificates that identify the coordinator, and the keys that identify sites."""

import datetime as dt
import ipaddress
from collections.abc import Iterable

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives import serialization as forms
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID

from fedts.errors import StorageError
from fedts.federation.deploy.folders import CoordinatorFolder, SiteFolder

YEARS_VALID = 5
# The coordinator's own processes use loopback, and Compose's sites use the service's name.
_OWN_HOSTS = ("localhost", "127.0.0.1", "coordinator")


def certificates(hosts: Iterable[str]) -> dict[str, bytes]:
    """Return ca.crt, ca.key, server.crt and server.key for a coordinator known as `hosts`."""
    authority, server = _new_key(), _new_key()
    names = [_general_name(host) for host in dict.fromkeys([*hosts, *_OWN_HOSTS])]
    signs_certificates = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
    root = (
        _draft("fedts authority", authority, authority)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(signs_certificates, critical=True)
    )
    leaf = (
        _draft("fedts coordinator", server, authority)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), False)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
    )
    files = {}
    for stem, draft, key in (("ca", root, authority), ("server", leaf, server)):
        signed = draft.sign(authority, hashes.SHA384())
        files[f"{stem}.crt"] = signed.public_bytes(forms.Encoding.PEM)
        files[f"{stem}.key"] = _private(key, forms.PrivateFormat.PKCS8)
    return files


def site_keys() -> tuple[bytes, bytes]:
    """Return a new private and public key, as `ssh-keygen -t ecdsa -b 384` would write them."""
    key = _new_key()
    return _private(key, forms.PrivateFormat.OpenSSH), f"{public_line(key.public_key())}\n".encode()


def private_key(folder: SiteFolder) -> ec.EllipticCurvePrivateKey:
    """Return a site's lasting key."""
    try:
        key = forms.load_ssh_private_key(folder.key.read_bytes(), None)
    except (OSError, ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise StorageError(f"{folder.key} is not an ECDSA key without a passphrase. Restore it.")
    return key


def parse_public(text: bytes) -> ec.EllipticCurvePublicKey | None:
    """Return the key in a line as OpenSSH writes it; None if it holds no ECDSA public key."""
    try:
        key = forms.load_ssh_public_key(text)
    except (ValueError, UnsupportedAlgorithm):
        return None
    return key if isinstance(key, ec.EllipticCurvePublicKey) else None


def public_line(key: ec.EllipticCurvePublicKey) -> str:
    """Invert `parse_public`."""
    return key.public_bytes(forms.Encoding.OpenSSH, forms.PublicFormat.OpenSSH).decode()


def admitted(folder: CoordinatorFolder) -> dict[str, ec.EllipticCurvePublicKey]:
    """Return the public key of each site that may connect."""
    found = {}
    for name in folder.names():
        path = folder.keys / f"{name}.pub"
        try:
            key = parse_public(path.read_bytes())
        except FileNotFoundError:
            continue  # revoked just now
        except OSError:
            key = None
        if key is None:
            raise StorageError(f"{path} is not an ECDSA public key. Revoke {name}, then add it.")
        found[name] = key
    return found


def roster(folder: CoordinatorFolder) -> dict[bytes, str]:
    """Return each site's name by its public key, in the form in which Flower reports keys."""
    names: dict[bytes, str] = {}
    for name, key in admitted(folder).items():
        pem = key.public_bytes(forms.Encoding.PEM, forms.PublicFormat.SubjectPublicKeyInfo)
        if names.setdefault(pem, name) != name:
            raise StorageError(f"{names[pem]} and {name} have the same key. Revoke one of them.")
    return names


def _new_key() -> ec.EllipticCurvePrivateKey:
    return ec.generate_private_key(ec.SECP384R1())


def _private(key: ec.EllipticCurvePrivateKey, form: forms.PrivateFormat) -> bytes:
    return key.private_bytes(forms.Encoding.PEM, form, forms.NoEncryption())


def _general_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _draft(
    subject: str, key: ec.EllipticCurvePrivateKey, signer: ec.EllipticCurvePrivateKey
) -> x509.CertificateBuilder:
    now, day = dt.datetime.now(dt.UTC), dt.timedelta(days=1)
    issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key())
    return (
        x509.CertificateBuilder()
        .subject_name(x509.Name.from_rfc4514_string(f"CN={subject}"))
        .issuer_name(x509.Name.from_rfc4514_string("CN=fedts authority"))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - day)
        .not_valid_after(now + YEARS_VALID * 365 * day)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(issuer, critical=False)
    )
