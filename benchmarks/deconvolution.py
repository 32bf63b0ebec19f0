"""Deconvolution beside scikit-image and beside the solver for matrices: docs/kernels.md.

python benchmarks/deconvolution.py [NAME ...]   images, counts, signals, dense, decay
python benchmarks/deconvolution.py sizes        time and memory at the largest sizes; minutes
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

import numpy as np
from scipy import ndimage, signal

import noisyop
from noisyop.operators.convolution import ConvolutionOperator

# All ship with scikit-image. The constants of the method were chosen with the first six in view.
SEEN = ("camera", "moon", "grass", "brick", "astronaut", "hubble_deep_field")
UNSEEN = ("coins", "chelsea", "coffee", "gravel", "rocket", "cell")
TIMES, LAGS = np.arange(400.0), np.arange(-20, 21)
LINE_SHAPES = [np.exp(-0.5 * (LAGS / 4) ** 2), 1 / (1 + (LAGS / 2) ** 2), 1.0 * (abs(LAGS) < 5)]


def error(estimate, f):
    return np.linalg.norm(estimate - f) / np.linalg.norm(f)


def coverage(result, f):
    return np.mean(((result.lower <= f) & (f <= result.upper))[np.isfinite(result.sd)])


def gaussian(width, dimension=2):
    lags = np.indices((2 * int(4 * width) + 1,) * dimension) - int(4 * width)
    kernel = np.exp(-0.5 * np.sum(lags**2, axis=0) / width**2)
    return kernel / kernel.sum()


def image(name, side):
    from skimage import color, data, img_as_float

    values = img_as_float(getattr(data, name)())
    values = color.rgb2gray(values) if values.ndim == 3 else values
    top, left = (max(n - side, 0) // 2 for n in values.shape)
    return values[top : top + side, left : left + side]


def curves(rng):
    """Two spectra, a decay, steps, a chirp, a hill and a random walk."""
    t, peaks = TIMES, ((1, 90, 3), (0.5, 104, 5), (0.8, 280, 2))
    return [
        sum(height * np.exp(-0.5 * ((t - at) / width) ** 2) for height, at, width in peaks),
        0.3 + t / 900 + sum(h / (1 + ((t - at) / width) ** 2) for h, at, width in peaks),
        (t > 50) * (np.exp(-t / 70) + 4 * np.exp(-t / 20)),
        np.sign(np.sin(t / 23)),
        np.sin(t**2 / 2500),
        np.exp(-(((t - 180) / 70) ** 2)),
        np.cumsum(rng.standard_normal(len(t))) / 10,
    ]


def report(name, ratios, covered):
    print(
        f"{name}: {len(ratios)} problems, error ratio {np.mean(ratios):.3f} on average and "
        f"{max(ratios):.3f} at worst; coverage {np.mean(covered):.1%}, {min(covered):.1%} at worst",
        flush=True,
    )


def images():
    """Periodic, which suits the rival. It is tuned on the truth; we are told neither noise."""
    from skimage.restoration import wiener

    rng, blurs = np.random.default_rng(0), [gaussian(2), np.ones((9, 9)) / 81, gaussian(1.2)]
    for label, noisy in (("exact kernel", 0.0), ("noisy kernel", 0.02)):
        ratios, covered = [], []
        for number, name in enumerate(SEEN + UNSEEN):
            f, kernel = image(name, 512), blurs[number % 3]
            noise = (0.01, 0.003)[number // 3 % 2] * rng.standard_normal(f.shape)
            g = ndimage.convolve(f, kernel, mode="wrap") + noise
            kernel = kernel + noisy * kernel.max() * rng.standard_normal(kernel.shape)
            result = noisyop.solve(kernel, g, kernel="periodic", origin=(len(kernel) // 2,) * 2)
            tuned = (wiener(g, kernel, b, clip=False) for b in np.logspace(-4, 1.5, 23))
            ratios.append(error(result.f, f) / min(error(each, f) for each in tuned))
            covered.append(coverage(result, f))
        report(f"Over the oracle Wiener filter, {label}", ratios, covered)
        report("  of which unseen", ratios[len(SEEN) :], covered[len(SEEN) :])


def counts():
    """Richardson-Lucy is periodic here, as the data are, and stops at its least error."""
    rng, kernel, side = np.random.default_rng(0), gaussian(2), 256
    stars = np.zeros((side, side))
    stars.flat[rng.choice(side**2, 140)] = rng.uniform(200, 3000, 140)
    photographs = [(30, 300)[i % 2] * image(name, side) for i, name in enumerate(SEEN + UNSEEN)]
    fields = [ndimage.gaussian_filter(stars, 0.7) + 0.5]
    for label, scenes in (("sample images", photographs), ("a field of stars", fields)):
        ratios, covered = [], []
        for f in scenes:
            g = rng.poisson(ndimage.convolve(f, kernel, mode="wrap"))
            result = noisyop.solve(kernel, g, 0, "poisson", kernel="periodic", origin="peak")
            ratios.append(error(result.f, f) / min(error(x, f) for x in _lucy(g, kernel)))
            covered.append(coverage(result, f))
        report(f"Over oracle Richardson-Lucy, {label}", ratios, covered)


def _lucy(g, kernel):
    """scikit-image's own takes the outside as 0, and keeps no iterates."""
    whole = np.pad(kernel, [(0, n - len(kernel)) for n in g.shape])
    response = np.fft.rfftn(np.roll(whole, -(len(kernel) // 2), range(g.ndim)))
    f = np.full(g.shape, g.mean())
    for _ in range(200 if g.ndim > 1 else 2000):
        fit = np.fft.irfftn(np.fft.rfftn(f) * response).clip(1e-12)
        f = f * np.fft.irfftn(np.fft.rfftn(g / fit) * response.conj())
        yield f


def signals():
    """The same two rivals, on the two spectra and the decay."""
    from skimage.restoration import wiener

    rng, options = np.random.default_rng(2), {"kernel": "periodic", "origin": len(LAGS) // 2}
    scenes = curves(rng)[:3]
    for label, photons in (("exact kernel", 0), ("noisy kernel", 20_000)):
        gaussian_noise, counted = [], []
        for f, shape, level in product(scenes, LINE_SHAPES, (1, 10)):
            kernel = shape / shape.sum()
            blurred = ndimage.convolve(f, kernel, mode="wrap")
            measured = rng.poisson(photons * kernel) / photons if photons else kernel
            delta = np.sqrt(measured / photons) if photons else 0
            g = blurred + 0.003 * level * rng.standard_normal(len(f))
            result = noisyop.solve(measured, g, delta, **options)
            tuned = (wiener(g, measured, b, clip=False) for b in np.logspace(-5, 3, 33))
            gaussian_noise.append(_against(tuned, result, f))
            g = rng.poisson(1e4 / level * blurred)
            result = noisyop.solve(measured, g, delta, "poisson", nonnegative=True, **options)
            counted.append(_against(_lucy(g, measured), result, 1e4 / level * f))
        report(f"Signals over the oracle Wiener filter, {label}", *np.transpose(gaussian_noise))
        report(f"Signals over oracle Richardson-Lucy, {label}", *np.transpose(counted))


def _against(rivals, result, f):
    return error(result.f, f) / min(error(each, f) for each in rivals), coverage(result, f)


def dense():
    """Against ``auto`` on the matrix, with the same kernel and noise levels."""
    rng, t = np.random.default_rng(1), TIMES
    scenes = curves(rng)
    for label, noisy in (("exact kernel", 0.0), ("noisy kernel", 0.005)):
        ratios, covered = [], []
        for f in scenes:
            for kernel, epsilon in zip(LINE_SHAPES, (0.003, 0.03, 0.01), strict=True):
                kernel = kernel / kernel.sum()
                g = np.convolve(f, kernel, "same") + epsilon * rng.standard_normal(len(t))
                delta = noisy * kernel.max()
                kernel = kernel + delta * rng.standard_normal(len(LAGS))
                options = {"kernel": "centred", "outside": "zero"}
                result = noisyop.solve(kernel, g, delta, epsilon, **options)
                if noisy:
                    rival = noisyop.solve(kernel, g, delta, epsilon, "empirical_bayes", **options)
                else:
                    matrix = ConvolutionOperator(kernel, t.shape, (len(kernel) // 2,)).to_dense()
                    rival = noisyop.solve(matrix, g, 0, epsilon)
                ratios.append(error(result.f, f) / error(rival.f, f))
                covered.append(coverage(result, f))
        report(f"Over auto on the matrix, {label}", ratios, covered)


def decay():
    rng, t = np.random.default_rng(0), np.arange(4096.0)
    response = 1e4 * np.exp(-0.5 * ((t - 1000) / 4) ** 2) + 100 * (t > 1000) * np.exp(
        -abs(t - 1000) / 40
    )
    f = (t >= 4) * (0.05 * np.exp(-t / 40) + 0.05 * np.exp(-t / 150))
    kernel, g = rng.poisson(response + 0.7), rng.poisson(np.convolve(response, f)[: len(t)] + 5)
    start = time.process_time()
    result = noisyop.solve(kernel, g, "poisson", "poisson", kernel="causal")
    covered, seconds = coverage(result, f), time.process_time() - start
    print(
        f"A decay of 4096 channels: {seconds:.1f} s, error {error(result.f, f):.3f}, coverage "
        f"{covered:.1%}, lowest value {result.f.min() / result.f.max():.1%} of the peak, mean "
        f"time {t @ result.f / result.f.sum():.1f} against {t @ f / f.sum():.1f}"
    )


def sizes():
    shapes = [(62_500,), (10**6,), (512, 512), (2048, 2048), (32, 64, 128), (64, 256, 256)]
    for shape in shapes:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # for its own peak of memory
            print(pool.submit(_one_size, shape).result(), flush=True)


def _one_size(shape):
    rng, kernel = np.random.default_rng(0), gaussian(2, len(shape))
    f = 1.0 * (ndimage.gaussian_filter(rng.standard_normal(np.add(shape, len(kernel) - 1)), 6) > 0)
    g = signal.fftconvolve(f, kernel, "valid") + 0.01 * rng.standard_normal(shape)
    f = f[(slice(len(kernel) // 2, -(len(kernel) // 2)),) * len(shape)]
    kernel += (delta := 0.003 * kernel.max()) * rng.standard_normal(kernel.shape)
    start = time.process_time()
    result = noisyop.solve(kernel, g, delta, kernel="centred")
    covered, seconds = coverage(result, f), time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return (
        f"{shape}: {seconds:.1f} s, {1e6 * seconds / f.size / np.log2(f.size):.2f} us per n log n, "
        f"{peak:.2f} GiB, error {error(result.f, f):.3f} (g: {error(g, f):.3f}), coverage "
        f"{covered:.1%}, {len(result.warnings)} warnings"
    )


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (images, counts, signals, dense, decay, sizes)}
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    for name in sys.argv[1:] or list(PARTS)[:-1]:
        PARTS[name]()
