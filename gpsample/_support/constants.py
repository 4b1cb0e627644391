"""Small fixed tensors, copied to a device once: each copy would make the host wait."""

from typing import Any

import torch
from torch import Tensor


class Constant:
    def __init__(self, values: Any) -> None:
        self.host = torch.as_tensor(values, device="cpu")
        self._copies: dict[torch.device, Tensor] = {}

    def __reduce__(self) -> tuple:
        return Constant, (self.host,)

    def beside(self, like: Any) -> Tensor:
        """On the device of `like`. Callers must not change it."""
        if like.device.type == "cpu":
            return self.host
        if type(like).__name__.startswith(("Fake", "Functional")):  # an export is under way
            return self.host.to(like.device)
        if like.device not in self._copies:
            with torch.inference_mode(False):
                self._copies[like.device] = self.host.to(like.device)
        return self._copies[like.device]
