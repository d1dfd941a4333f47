"""The microarray study of Han and Liu (2014), section 5.2: configs/microarray.yaml.

It runs on your files or, without any, on simulated data of the paper's shape: 13,182 samples of
2,711 tissues, 20,248 probes of 12,713 genes, and batch effects. Further flags go to `cocadask run`.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
import yaml
from study import CONFIGS

import cocadask

SAMPLES, PROBES, GENES, TISSUES = 13_182, 20_248, 12_713, 2_711
NAMED = {"breast tumor": 1599, "b cell lymphoma": 213, "prostate tumor": 148, "wilms tumor": 143}
BATCHES, BATCH_FACTORS = 40, 3


def tissue_sizes(scale):
    """The four tissues of the paper, and a long tail of which many have a single sample."""
    named = [max(12, round(size * scale)) for size in NAMED.values()]
    tail = np.ones(round(TISSUES * scale) - len(named), int)
    spare = round(SAMPLES * scale) - sum(named) - len(tail)
    weights = 1 / (40 + np.arange(len(tail) // 2))
    tail[: len(weights)] += (spare * weights / weights.sum()).astype(int)
    tail = np.minimum(tail, min(named) - 1)
    return np.r_[named, tail, np.ones(round(SAMPLES * scale) - sum(named) - tail.sum(), int)]


def simulate(folder, scale):
    """Write the simulated expression and its platform table. Each named tissue has two modules."""
    rng = np.random.default_rng(0)
    sizes, n_genes, n_probes = tissue_sizes(scale), round(GENES * scale), round(PROBES * scale)
    tissue = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    batch = rng.integers(BATCHES, size=len(tissue))
    gene = np.sort(np.r_[np.arange(n_genes), rng.integers(n_genes, size=n_probes - n_genes)])

    # A module varies, and is switched on, in its own tissue.
    n_modules, module_size = 2 * len(NAMED), min(100, n_genes // 16)
    own = tissue[:, None] == np.arange(n_modules) // 2
    activity = np.where(
        own, 3 + rng.standard_normal(own.shape) * np.tile([1.2, 0.9], len(NAMED)), 0
    )
    membership = np.zeros((n_modules, n_genes))
    members = rng.permutation(n_genes)[: n_modules * module_size].reshape(n_modules, -1)
    membership[np.arange(n_modules)[:, None], members] = 1
    batch_factors = rng.standard_normal((BATCHES, BATCH_FACTORS))[batch]
    affected = rng.random((BATCH_FACTORS, n_genes)) < 0.3
    batch_loadings = 0.8 * rng.standard_normal(affected.shape) * affected
    variable = membership.any(axis=0)[gene] | (rng.random(n_genes) < 0.1)[gene]

    def block(probes):
        local = np.random.default_rng([1, probes[0]])
        by_tissue = local.standard_normal((len(sizes), len(probes))) * (0.2 + variable[probes])
        noise = 0.5 * local.standard_t(4, (len(tissue), len(probes)))
        latent = activity @ membership[:, gene[probes]] + by_tissue[tissue] + noise
        # A background floor skews the low intensities, as on real arrays.
        values = np.logaddexp2(4, local.uniform(4, 9, len(probes)) + latent)
        return (values + batch_factors @ batch_loadings[:, gene[probes]]).astype(np.float32)

    probes = da.arange(n_probes, chunks=128)
    chunks = (len(tissue),), probes.chunks[0]
    values = probes.map_blocks(block, new_axis=0, chunks=chunks, meta=np.empty((0, 0), "f4"))
    labels = np.array([*NAMED, *(f"tissue {i}" for i in range(len(NAMED), len(sizes)))], object)
    coordinates = {
        "sample": np.array([f"sample_{i}" for i in range(len(tissue))], object),
        "feature": np.array([f"probe_{i}" for i in range(n_probes)], object),
        "tissue": ("sample", labels[tissue]),
        "batch": ("sample", batch),
    }
    data = xr.Dataset({"expression": (("sample", "feature"), values)}, coordinates)
    data.assign_attrs(simulated=True).to_zarr(
        folder / "simulated.zarr", mode="w", consolidated=False
    )
    module = np.where(membership.any(axis=0), membership.argmax(axis=0) + 1, 0)
    rows = (f"probe_{i}\tgene_{g}_module_{module[g]}\n" for i, g in enumerate(gene))
    (folder / "simulated_platform.tsv").write_text("probe\tgene\n" + "".join(rows))
    return module_size


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="expression files")
    parser.add_argument("--sample-table", type=Path)
    parser.add_argument("--platform", type=Path)
    parser.add_argument("--tissue", default="tissue", help="the sample column of tissues")
    parser.add_argument(
        "--scale", type=float, default=1, help="shrink the simulation, down to 0.05"
    )
    parser.add_argument("--memory", default="2GiB")
    parser.add_argument("-o", "--output", type=Path, default=Path("results/microarray"))
    given, further = parser.parse_known_args()
    folder = given.output.resolve()
    folder.mkdir(parents=True, exist_ok=True)

    config = yaml.safe_load((CONFIGS / "microarray.yaml").read_text())
    analysis = config["analysis"]
    if not given.files:
        print("No files were given, so the data are simulated.", file=sys.stderr)
        analysis["sparsity"] = simulate(folder, given.scale)
        # An estimate would count the largest tissue's modules too, and SVA would remove them.
        analysis["surrogates"] = BATCH_FACTORS
        given.files, given.platform = [folder / "simulated.zarr"], folder / "simulated_platform.tsv"
    for name in ("sample_table", "platform"):
        analysis[name] = getattr(given, name) and str(getattr(given, name).resolve())
    analysis.update(protect=given.tissue, group_by=given.tissue)
    config.update(input=[str(file.resolve()) for file in given.files], output=".")
    (folder / "microarray-run.yaml").write_text(yaml.safe_dump(config))

    command = ["run", folder / "microarray-run.yaml", "--memory", given.memory, *further]
    if code := subprocess.run([sys.executable, "-m", "cocadask", *command]).returncode:
        sys.exit(code)
    if "--dry-run" not in further:
        print(f"\n{'stage':<22}{'seconds':>8}{'peak MiB':>10}")
        for stage in cocadask.open_dataset(folder / "result.zarr").provenance["stages"]:
            print(
                f"{stage['stage']:<22}{stage['seconds']:8.1f}{stage['peak_memory'] / 2**20:10.0f}"
            )


if __name__ == "__main__":
    main()
