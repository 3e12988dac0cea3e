# FORWARD
# ruff: noqa
# fmt: off
from coverlab.inputs.files import find_encoding
from coverlab.inputs.files import decode
from coverlab.inputs.files import code_page
