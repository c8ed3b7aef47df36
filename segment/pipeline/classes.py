"""Where version 0.1 kept a class that its pickles name; see `shared.py`."""


class Classes:
    pass
