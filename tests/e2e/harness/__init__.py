"""What the end-to-end tests drive the product with: real servers, the admin API and scripted phones, on loopback."""
from .admin import Admin, Reply
from .archives import read_folder, tar_of, zip_of
from .message import Message
from .phone import Dialog, Phone, connect
from .server import BINARY, DOMAIN, MODELS, ROOT, TRANSPORTS, Server, run_tandem
from .waiting import TIMEOUT, lines_of, wait_until

__all__ = ["Admin", "BINARY", "DOMAIN", "Dialog", "MODELS", "Message", "Phone", "ROOT", "Reply", "Server", "TIMEOUT",
           "TRANSPORTS", "connect", "lines_of", "read_folder", "run_tandem", "tar_of", "wait_until", "zip_of"]
