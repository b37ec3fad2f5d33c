from instruments.links.resources import physical_name, serial_name, visa_name


def test_spellings_of_an_address():
    assert (visa_name("COM3"), serial_name("ASRL3::INSTR")) == ("ASRL3::INSTR", "COM3")
    assert physical_name("TCPIP0::localhost::7::SOCKET") == physical_name("tcpip::127.0.0.1::7::socket")
    assert physical_name("TCPIP::127.0.0.1::7::SOCKET") != physical_name("TCPIP::127.0.0.1::8::SOCKET")
    assert physical_name("TCPIP::scope.invalid::INSTR") == physical_name("TCPIP::scope.invalid::5555::SOCKET")
