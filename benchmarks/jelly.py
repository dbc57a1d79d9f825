"""The volume of the jelly box of Luo et al. (2019), of 0.64 at rest, once pressed by 65%."""

import numpy as np

from hydrostat.scenes import jelly

if __name__ == "__main__":
    for material, published in (("VolumePreserving", 0.63), ("StableNeoHookean", 0.61)):
        for poisson in (0.4, 0.45, 0.49, 0.499):
            run = jelly.build(material, poisson).run(progress=False)
            corners = run.positions[-1][run.tets]
            volume = np.linalg.det(corners[:, 1:] - corners[:, :1]).sum() / 6
            height = np.ptp(run.positions[-1, :, 2])
            figures = f"height {height:.3f}, volume {volume:.3f} (the paper: {published})"
            print(f"{material:18} Poisson's ratio {poisson:5}: {figures}", flush=True)
