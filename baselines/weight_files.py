"""Saving a network as a NumPy archive, which holds no pickle and so is safe to load."""

from pathlib import Path
from typing import Self

import numpy as np
import torch


class Saved(torch.nn.Module):
    trained_on: tuple[str, ...]

    def save(self, path: str | Path) -> None:
        arrays = {name: each.numpy() for name, each in self.state_dict().items()}
        np.savez_compressed(path, trained_on=self.trained_on, **arrays)

    def loaded(self, path: str | Path) -> Self:
        arrays = dict(np.load(path))
        self.trained_on = tuple(arrays.pop("trained_on", np.array(self.trained_on)).tolist())
        self.load_state_dict({name: torch.as_tensor(each) for name, each in arrays.items()})
        return self
