"""Kernels: correlations between positions, as functions of a few parameters.

A random term's columns, a factor's levels and a subject's residuals all take their correlations from here. A kernel
that `KERNELS` lists can be saved with a relation between levels. If it is a `Correlation` it can be named in
``residual=``, and if it is a `Pattern` it can be a random term's structure.
"""

from __future__ import annotations

from rmixed.kernels.antedependence import Antedependence
from rmixed.kernels.arma import Arma
from rmixed.kernels.autoregressive import Autoregressive
from rmixed.kernels.base import Correlation, Kernel, Pattern
from rmixed.kernels.exchangeable import CompoundSymmetry, Independence
from rmixed.kernels.matern import Matern
from rmixed.kernels.precision import Precision
from rmixed.kernels.spatial import Exponential, Gaussian
from rmixed.kernels.spherical import Spherical
from rmixed.kernels.toeplitz import Toeplitz

__all__ = ["KERNELS", "Correlation", "Kernel", "Pattern", "Precision"]

KERNELS: dict[str, type[Kernel]] = {
    kernel.name: kernel
    for kernel in (
        Independence,
        CompoundSymmetry,
        Autoregressive,
        Toeplitz,
        Antedependence,
        Exponential,
        Gaussian,
        Matern,
        Spherical,
        Arma,
    )
}
