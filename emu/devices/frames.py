"""What cheap adapters and gateways do to Modbus frames, undone before pymodbus reads them."""

WRITE_ONE = 6  # the function whose acknowledgement is a copy of its request
UNIT_AT = 6  # in a Modbus TCP frame
ANY_UNIT = 255  # which Modbus TCP keeps for a unit that does not matter


class RtuFrames:
    """Some RS485 adapters hear themselves, so that each request comes back before its reply."""

    def __init__(self) -> None:
        self.echoes: bool | None = None  # unknown until a reply that is no copy of its request
        self._request = b""

    def __call__(self, sending: bool, data: bytes) -> bytes:
        """`data` is a request, or all that has arrived since."""
        request = self._request
        if sending:
            self._request = data
            return data
        if request[:-1].startswith(data):
            return b""  # too little to tell
        if request[1] != WRITE_ONE:
            self.echoes = data.startswith(request)
        return data.removeprefix(request) if self.echoes else data


class TcpFrames:
    """Some gateways put a unit of their own in a reply, which its transaction number identifies."""

    def __init__(self) -> None:
        self.other_unit: int | None = None  # that has answered the last request
        self._request = b""

    def __call__(self, sending: bool, data: bytes) -> bytes:
        if sending:
            self._request, self.other_unit = data, None
        elif len(data) > UNIT_AT and data[:2] == self._request[:2]:
            asked = self._request[UNIT_AT]
            if data[UNIT_AT] == ANY_UNIT:
                return data[:UNIT_AT] + bytes([asked]) + data[UNIT_AT + 1 :]
            if data[UNIT_AT] != asked:
                self.other_unit = data[UNIT_AT]
        return data
