"""What a GPU needs of the scoring loop, shown without one."""

import pytest
import torch
from botorch.acquisition.input_constructors import get_acqf_input_constructor
from torch.utils._python_dispatch import TorchDispatchMode

from gpsample import DependentKriging, Study, criteria, cross_validate
from gpsample._support import memory
from gpsample.criteria import MEPE
from gpsample.criteria.registry import BY_NAME
from gpsample.errors import InputError
from gpsample.gp.engine import geometry
from gpsample.gp.engine.process import Process
from gpsample.gp.kernels.catalogue import FAMILIES
from tests.conftest import NO_CUDA
from tests.support import box, close, kriging, rough, single_task, uniform

WAITS = {
    "_local_scalar_dense",
    "is_nonzero",
    "nonzero",
    "equal",
    "masked_select",
    "_unique2",
    "bincount",
    "_linalg_check_errors",
}


class HostWaits(TorchDispatchMode):
    """Counts the operations after which the host must wait for a device."""

    count = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        name = function.__name__.split(".")[0]
        masked = (
            name.startswith("index")
            and isinstance(args[1], list)
            and any(i is not None and i.dtype == torch.bool for i in args[1])
        )
        self.count += name in WAITS or masked
        return function(*args, **(kwargs or {}))


@pytest.mark.parametrize("name", BY_NAME)
def test_host_synchronisations_do_not_grow_with_candidates_or_chunks(name, monkeypatch):
    monkeypatch.setattr(memory, "_CPU_CHUNK", 1)
    monkeypatch.setattr(geometry, "_NUMPY_ARGMIN", False)
    model, counts, copies = kriging(20, 3), [], []
    for method in ("tolist", "numpy"):  # these bypass the dispatcher on a CPU
        original = getattr(torch.Tensor, method)
        monkeypatch.setattr(torch.Tensor, method, lambda t, f=original: copies.append(1) or f(t))
    for size in (600, 600, 5000):
        X, criterion = uniform(size, 3, 1), BY_NAME[name](model)
        copies.clear()
        with HostWaits() as waits:
            criterion.score(X), criterion.select(X), model.predict(X)
        counts.append(waits.count + len(copies))
    assert 0 < counts[1] == counts[2]


def test_chunks_halve_when_memory_runs_out(monkeypatch):
    model, X, sizes = kriging(), uniform(1000, 2, 1), []
    expected = MEPE(model).score(X), MEPE(model).select(X, 3), model.predict(X)[1]
    unexplained = Process.unexplained

    def cramped(process, U, *kernels):
        sizes.append(len(U))
        if len(U) > 200:
            raise torch.cuda.OutOfMemoryError("injected")
        return unexplained(process, U, *kernels)

    monkeypatch.setattr(Process, "unexplained", cramped)
    found = MEPE(model).score(X), MEPE(model).select(X, 3), model.predict(X)[1]
    assert sizes[:3] == [1000, 500, 250]
    for actual, wanted in zip(found, expected, strict=True):
        close(actual, wanted)


def test_chunks_are_sized_from_free_device_memory(monkeypatch):
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda device: 0)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda device: 0)
    for free in (2**30, 2**35):
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device, free=free: (free, 2**36))
        assert 0.01 < 8 * 400 * memory.chunk_rows(400, torch.device("cuda")) / free < 0.1


def test_a_device_without_float64_is_named(monkeypatch):
    def refuse(tensor):
        raise TypeError("no float64 here")

    monkeypatch.setattr(torch.Tensor, "double", refuse)
    with pytest.raises(InputError, match=r"has no float64.*device='cpu'"):
        Study([(0, 1)], device="cpu")


@pytest.mark.parametrize("kernel", [*FAMILIES, "auto"])
def test_every_model_stays_on_its_device(kernel, device):
    X = uniform(14, 2).to(device)
    Y = torch.stack([rough(X), rough(1 - X)], dim=1)
    dependent = DependentKriging(X, Y, kernel=kernel, trend="linear", noise=0.01)
    model = dependent.independent.drop_observations([3]).condition_on_observations(X[:1] / 2, Y[:1])
    results = [*dependent.predict(X), model.surrogate()(X), model.estimated_rmse()]
    results += cross_validate(model, 2, refit=True)
    assert all(r.device == device and r.isfinite().all() for r in results)


@pytest.mark.parametrize("name", BY_NAME)
def test_criteria_on_a_single_task_gp_stay_on_its_device(name, device):
    X = uniform(14, 2).to(device)
    with device:
        model = single_task(X, rough(X), box(2).to(device))
    assert BY_NAME[name](model).select(X / 2, 2).device == device


@NO_CUDA
def test_a_pool_on_the_host_streams_to_the_gpu():
    pool, options = uniform(5000, 2), {"criterion": "mepe", "kernel": "matern32"}
    on_gpu, on_cpu = (
        Study(pool=pool, device=d, **options).run(rough, 24, vectorized=True)
        for d in ("cuda", "cpu")
    )
    assert on_gpu.model.device.type == "cuda" and torch.equal(on_gpu.X.cpu(), on_cpu.X)


@pytest.mark.parametrize("name", sorted({*criteria.__all__} - {"Criterion"}))
def test_botorchs_input_constructors_know_every_criterion(name):
    kind, X = getattr(criteria, name), uniform(2, 2, 1)
    inputs = get_acqf_input_constructor(kind)(
        model=kriging(), bounds=[(0, 1)] * 2, X_pending=X, training_data=None
    )
    assert torch.equal(kind(**inputs).X_pending, X)
