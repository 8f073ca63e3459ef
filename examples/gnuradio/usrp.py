"""A USRP with a GPS-disciplined oscillator as a sensor's radio. Run it with the Python that has GNU Radio.

python3 usrp.py --rate 1e6 --frequency 433.8e6
sensor_client send "gnuradio://127.0.0.1:5551?control=5561" --sensor s1
"""

import argparse
import time

from gnuradio import gr, zeromq


def serve(radio, port, control):
    """Publish the radio's samples with their tags, and pass commands to it. Anyone who reaches these ports may."""
    graph = gr.top_block()
    graph.connect(radio, zeromq.pub_sink(gr.sizeof_gr_complex, 1, f"tcp://127.0.0.1:{port}", pass_tags=True))
    graph.msg_connect(
        zeromq.pull_msg_source(f"tcp://127.0.0.1:{control}", bind=True), "out", radio, "command"
    )
    graph.run()


def usrp(device, rate, frequency, gain):
    from gnuradio import uhd

    radio = uhd.usrp_source(device, uhd.stream_args("fc32"))
    radio.set_samp_rate(rate)
    radio.set_center_freq(frequency)
    radio.set_gain(gain)  # a gain control would step within windows
    radio.set_clock_source("gpsdo")
    radio.set_time_source("gpsdo")
    while not radio.get_mboard_sensor("gps_locked").to_bool():
        print("waiting for GPS")
        time.sleep(5)
    # Reading the GPS time waits for the sentence that follows a pulse, so the next pulse is a second later.
    radio.set_time_next_pps(uhd.time_spec(radio.get_mboard_sensor("gps_time").to_int() + 1))
    time.sleep(2)
    return radio


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="", help="UHD's device arguments")
    parser.add_argument("--rate", type=float, default=1e6)
    parser.add_argument("--frequency", type=float, default=433.8e6)
    parser.add_argument("--gain", type=float, default=40)
    parser.add_argument("--port", type=int, default=5551)
    parser.add_argument("--control", type=int, default=5561)
    given = parser.parse_args()
    serve(usrp(given.device, given.rate, given.frequency, given.gain), given.port, given.control)
