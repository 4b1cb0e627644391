"""Choose which simulation results train a neural network, beside a random choice."""

import torch
from torch import nn
from torch.utils.data import Subset, TensorDataset

import gpsample

torch.manual_seed(0)
X = torch.rand(20_000, 2)
y = (12 * (X[:, :1] ** 2 + X[:, 1:] - 0.5)).tanh()  # a sharp, curved front
data = TensorDataset(4 * X - 2, y)


def error_after_training(rows: torch.Tensor) -> float:
    inputs, targets = Subset(data, rows.tolist())[:]
    network = nn.Sequential(
        nn.Linear(2, 32), nn.Tanh(), nn.Linear(32, 32), nn.Tanh(), nn.Linear(32, 1)
    )
    optimiser = torch.optim.LBFGS(network.parameters(), max_iter=300, line_search_fn="strong_wolfe")

    def loss() -> torch.Tensor:
        optimiser.zero_grad()
        value = nn.functional.mse_loss(network(inputs), targets)
        value.backward()
        return value

    optimiser.step(loss)
    return nn.functional.mse_loss(network(data.tensors[0]), y).sqrt().item()


print(f"60 selected rows: RMSE {error_after_training(gpsample.select(X, 60, y)):.4f}")
print(f"60 random rows:   RMSE {error_after_training(torch.randperm(len(X))[:60]):.4f}")
