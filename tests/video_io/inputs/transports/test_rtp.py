import pytest

from video_io.inputs.transports.datagrams import JitterBuffer, RtpPacket, parse, udp_url


def ordered(numbers, step_s=0.001):
    order = JitterBuffer()
    packets = (RtpPacket(b"SSRC", number, 33, number.to_bytes(2)) for number in numbers)
    data = b"".join(order.add(packet, index * step_s) for index, packet in enumerate(packets))
    return [int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2)]


def test_packets_are_put_in_order_across_the_wrap_and_repeats_are_dropped():
    assert ordered([65534, 0, 65535, 0, 1, 65534, 2]) == [65534, 65535, 0, 1, 2]


def test_a_lost_packet_is_awaited_only_for_a_moment():
    assert ordered([1, 3, 4], step_s=0.02) == [1]
    assert ordered([1, 3, 4, 5, 6, 2, 7], step_s=0.02) == [1, 3, 4, 5, 6, 7]


def test_a_restarted_sender_is_followed_once_two_packets_are_in_sequence():
    assert ordered([500, 501, 9, 10, 40_000, 40_001]) == [500, 501, 9, 10, 40_000, 40_001]


def test_one_very_late_packet_is_no_restart():
    assert ordered([500, 501, 380, 502, 381, 503, 9000, 504]) == [500, 501, 502, 503, 504]


def test_contributors_an_extension_and_padding_are_not_payload():
    header = b"\xb1\x21\0\7" + bytes(4) + b"SSRC" + b"CSRC" + b"\xbe\xde\0\1" + b"MORE"
    assert parse(header + b"video" + b"\0\0\3") == (b"SSRC", 7, 33, b"video")


@pytest.mark.parametrize("datagram", [b"", b"\x80\x21", b"\x80\xc8" + bytes(26), b"\x47" + bytes(187)])
def test_what_is_not_rtp(datagram):
    assert parse(datagram) is None


def test_the_socket_keeps_the_options_of_multicast():
    url = "rtp://239.1.1.1:5000?localaddr=127.0.0.1&sources=127.0.0.2,127.0.0.3&rtcpport=9"
    assert udp_url(url) == "udp://239.1.1.1:5000?localaddr=127.0.0.1&sources=127.0.0.2,127.0.0.3"
