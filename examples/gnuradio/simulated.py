"""The flowgraph of usrp.py, with a simulated radio at one of site.toml's sensors.

    python3 simulated.py SENSOR PORT CONTROL

Like a USRP, it tags its first sample and those after a command or an overflow. It overflows every few seconds.
"""

import sys
import time

import numpy as np
import pmt
from gnuradio import gr
from usrp import serve

PLACES = {"s1": (-2800, -2400, 30), "s2": (3100, -2600, 25), "s3": (2700, 2900, 35), "s4": (-3000, 2500, 30)}
EMITTERS = {433.92e6: (900, -400, 10), 868.3e6: (-1200, 800, 10)}  # by frequency: x, y and z
WIDTH_HZ, SNR_DB, LOOP, RATE = 400e3, -3, 1 << 19, 1_000_000


class Radio(gr.sync_block):
    def __init__(self, place, frequency):
        super().__init__("radio", None, [np.complex64])
        self.place, self.asked, self.frequency, self.tag = place, frequency, None, True
        self.sample = int(time.time() * RATE)  # since 1970
        self.overflow = self.sample + int(RATE * np.random.uniform(3, 8))
        self.message_port_register_in(pmt.intern("command"))
        self.set_msg_handler(pmt.intern("command"), self.obey)

    def obey(self, command):
        self.asked, self.tag = pmt.to_python(command).get("freq", self.asked), True

    def tune(self):
        """Every radio draws the same emitters, and noise of its own."""
        self.frequency, spectrum = self.asked, np.random.randn(2 * LOOP).view(complex)
        hertz = self.frequency + np.fft.fftfreq(LOOP, 1 / RATE)
        for middle, at in EMITTERS.items():
            sent = np.random.default_rng(int(middle)).standard_normal(2 * LOOP).view(complex)
            delay = np.linalg.norm(np.subtract(at, self.place)) / 299_792_458
            paths = np.exp(-2j * np.pi * hertz * delay) + 0.2 * np.exp(-2j * np.pi * hertz * (delay + 6e-6))
            spectrum += sent * paths * (np.abs(hertz - middle) < WIDTH_HZ / 2) * 10 ** (SNR_DB / 20)
        self.loop = np.fft.ifft(spectrum).astype(np.complex64)

    def work(self, inputs, outputs):
        if self.asked != self.frequency:
            self.tune()
        if self.sample > self.overflow:
            self.sample, self.tag = self.sample + np.random.randint(20, 20_000), True
            self.overflow = self.sample + int(RATE * np.random.uniform(3, 8))
        if self.tag:
            self.tag, (seconds, part) = False, divmod(self.sample, RATE)
            stamp = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(part / RATE))
            tags = {
                "rx_time": stamp,
                "rx_rate": pmt.from_double(RATE),
                "rx_freq": pmt.from_double(self.frequency),
            }
            for key, value in tags.items():
                self.add_item_tag(0, self.nitems_written(0), pmt.intern(key), value)
        block = self.loop[self.sample % LOOP :][: len(outputs[0])]
        outputs[0][: len(block)] = block
        self.sample += len(block)
        time.sleep(max(self.sample / RATE - time.time(), 0))
        return len(block)


if __name__ == "__main__":
    name, port, control = sys.argv[1:]
    serve(Radio(PLACES[name], 433.8e6), port, control)
