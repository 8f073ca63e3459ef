"""How far the location from SRS channel estimates lies from that of the same window's samples.

It then counts how many captures in an FFT's order are refused.

python -m benchmarks.method.estimates [TRIALS]
"""

import sys

import numpy as np

import dlm
from dlm.simulation import Scene

CASES = {  # the waveforms, the samples in a symbol, and the SNR of a direct path on one sample
    "100 MHz, comb 4": ([{}], 4096, 0),
    "100 MHz, comb 4, weak": ([{}], 4096, -20),
    "100 MHz, two sources on one comb": (
        [{"comb_offset": 1}, {"comb_offset": 1, "cyclic_shift": 6}],
        4096,
        0,
    ),
    "20 MHz, comb 2, off centre": ([{"resource_blocks": 48, "comb": 2, "subcarrier_offset": 31}], 1024, 0),
    "10 MHz, comb 4": ([{"resource_blocks": 24}], 512, 0),
}


def estimates_of(site, sensor, samples, variance):
    received = np.fft.fft(samples, norm="ortho")
    waves = {source.id: source.waveform for source in site.sources}
    estimates = {name: received[..., wave.subcarriers()] / wave.sequence() for name, wave in waves.items()}
    return dlm.ChannelEstimates(sensor=sensor, estimates=estimates, noise_variance=variance)


def places(result):
    return np.array([(each.x, each.y) for each in result.locations], float)


def srs_scene(waveforms, size, snr_db, rng):
    scene = Scene(
        sources=len(waveforms),
        positions=(),
        sample_rate_hz=30e3 * size,
        window_samples=size,
        snr_db=snr_db + 10 * np.log10(5 * size),
    )
    sources = [{"id": f"ue{n}", "waveform": {"kind": "srs", **each}} for n, each in enumerate(waveforms)]
    return scene, dlm.Site.model_validate(dict(scene.site(rng)) | {"sources": sources})


def is_refused(site, values):
    try:
        dlm.ChannelEstimates(sensor="s1", estimates={"ue0": values}).check(site)
    except dlm.CaptureError:
        return True
    return False


def print_refusals(trials):
    rng = np.random.default_rng(1)
    scene, site = srs_scene([{}], 4096, 100, rng)
    lower = np.count_nonzero(site.sources[0].waveform.subcarriers() < 0)
    rows = np.vstack([scene.observe(site, rng).samples for _ in range(trials)])
    channels = np.array([estimates_of(site, "s1", row, None).estimates["ue0"] for row in rows])
    channels /= np.sqrt(np.mean(np.abs(channels) ** 2, axis=1, keepdims=True))
    noise = rng.standard_normal((*channels.shape, 2)) @ [1, 1j] / np.sqrt(2)
    print(
        "\n100 MHz, comb 4: SNR of all paths on a subcarrier | refused in an FFT's order | in the right order"
    )
    for snr_db in (0, 10, 20):
        captures = channels + noise * 10 ** (-snr_db / 20)
        wrong, right = (
            sum(is_refused(site, np.roll(each, -turn)) for each in captures) for turn in (lower, 0)
        )
        print(f"{snr_db} dB | {wrong} of {len(captures)} | {right}")


def print_agreement(trials):
    print(
        "case | noise | fixes | within 5 cm | median, largest gap (cm) | median error: samples, estimates (cm)"
    )
    for name, case in CASES.items():
        rng = np.random.default_rng(1)
        scene, site = srs_scene(*case, rng)
        localizer, windows = dlm.Localizer(site), [scene.observe(site, rng) for _ in range(trials)]
        truths = np.vstack([seen.positions for seen in windows])
        for variance in (scene.noise_variance, None):
            plain = [localizer.locate(seen.samples, variance) for seen in windows]
            given = [
                localizer.fuse(
                    estimates_of(site, *each, variance)
                    for each in zip(site.sensor_ids, seen.samples, strict=True)
                )
                for seen in windows
            ]
            fixed = np.array([each.quality == "fix" for result in plain for each in result.locations])
            one, other = (np.vstack([places(each) for each in results]) for results in (plain, given))
            gaps, *errors = (
                100 * np.hypot(*apart.T) for apart in (one - other, one - truths, other - truths)
            )
            print(
                f"{name} | {'given' if variance else 'estimated'} | {fixed.sum()} of {len(gaps)} | "
                f"{np.sum(gaps <= 5)} ({np.sum(gaps[fixed] <= 5)} fixes) | "
                f"{np.nanmedian(gaps):.2f}, {np.nanmax(gaps):.1f} | "
                f"{np.nanmedian(errors[0]):.1f}, {np.nanmedian(errors[1]):.1f}"
            )


def main(trials):
    print_agreement(trials)
    print_refusals(trials)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
