from .captures import Capture as Capture
from .captures import read_capture as read_capture
from .captures import to_baseband as to_baseband
from .codes import LDPCCode as LDPCCode
from .codes import LDPCDecoder as LDPCDecoder
from .errors import InputError as InputError
from .storage.alist import load_alist as load_alist
