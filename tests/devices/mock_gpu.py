"""A torch device that computes on the CPU, but is as strict as CUDA and counts its transfers.

Importing this registers the device for the whole process, so its tests run in one of their own.
"""

import time
import traceback
from collections import Counter
from contextlib import contextmanager

import torch
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend("mockgpu")
torch.autograd.set_multithreading_enabled(False)  # the backend has no thread for it
torch._C._set_only_lift_cpu_tensors(True)
torch.mockgpu.get_rng_state = lambda device: None  # it draws from the CPU's stream
torch.mockgpu.set_rng_state = lambda state, device: None

GPU = torch.device("mockgpu:0")
_HOST = torch.device("cpu")
# Operations whose result, or its shape, the host must wait for.
_BLOCKING = """_local_scalar_dense is_nonzero nonzero equal masked_select _unique2 unique_dim
    bincount allclose _linalg_check_errors _linalg_svd linalg_pinv""".split()
_INDEXING = ["index", "index_put", "index_put_", "_index_put_impl_"]
_CREATING = """empty.memory_format empty_strided.default arange.default arange.start
    arange.start_step eye.default eye.m linspace.default scalar_tensor.default randperm.default
    tril_indices.default triu_indices.default""".split()


class State:
    transfers = None  # by source line, while they are counted
    is_full = False
    operations = 0
    computing = 0.0  # seconds in those operations
    pretending = 0.0  # the same, with the mock's own work around them


@contextmanager
def counting():
    """Gives the blocking transfers made within it, by the line of gpsample that made them."""
    State.transfers = Counter()
    try:
        yield State.transfers
    finally:
        State.transfers = None


def _transfer():
    if State.transfers is not None:
        places = (f"{f.f_code.co_filename}:{line}" for f, line in traceback.walk_stack(None))
        State.transfers[next((p for p in places if "/gpsample/" in p), "")] += 1


def _compute():
    State.operations += 1
    if State.is_full:
        raise torch.cuda.OutOfMemoryError("the mock GPU is out of memory")


class OnGpu(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        layout = {"strides": values.stride(), "storage_offset": values.storage_offset()}
        self = cls._make_wrapper_subclass(
            cls, values.shape, dtype=values.dtype, device=GPU, **layout
        )
        self.held = values
        return self

    def __repr__(self):
        return f"OnGpu({self.held})"

    def __format__(self, spec):
        return repr(self) if self.ndim else format(self.item(), spec)

    def __deepcopy__(self, memo):
        return OnGpu(self.held.clone()).requires_grad_(self.requires_grad)

    def __tensor_flatten__(self):
        return ["held"], None

    @staticmethod
    def __tensor_unflatten__(parts, *_):
        return OnGpu(parts["held"])

    def tolist(self):
        _transfer()
        return self.held.tolist()

    def numpy(self, *, force=False):
        if not force:
            raise TypeError("a tensor on the mock GPU must be copied to the host first")
        return self.detach().cpu().numpy()

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        start = time.perf_counter()
        try:
            return cls.dispatched(operation, args, kwargs)
        finally:
            State.pretending += time.perf_counter() - start

    @classmethod
    def dispatched(cls, operation, args, kwargs):
        name, kwargs = operation.overloadpacket.__name__, dict(kwargs or {})
        tensors = []

        def unwrapped(tensor):
            tensors.append(tensor)
            return getattr(tensor, "held", tensor)

        plain_args, plain_kwargs = _mapped(unwrapped, args), _mapped(unwrapped, kwargs)
        to_host = kwargs.get("device") is not None and torch.device(kwargs["device"]) == _HOST
        _compute()
        _check(name, args, tensors, to_host)
        if "device" in kwargs:
            plain_kwargs["device"] = _HOST
        start = time.perf_counter()
        result = operation(*plain_args, **plain_kwargs)
        State.computing += time.perf_counter() - start
        if name == "copy_":
            return args[0]
        if to_host:
            return result
        owners = {id(t.held): t for t in tensors if isinstance(t, cls)}
        owners = owners if operation._schema.is_mutable else {}
        return _mapped(lambda t: _wrapped(t, owners.get(id(t))), result)


def _mapped(function, value):
    """`value` with the function applied to each tensor in it."""
    if isinstance(value, dict):
        return {key: _mapped(function, part) for key, part in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_mapped(function, part) for part in value)
    return function(value) if isinstance(value, torch.Tensor) else value


def _check(name, args, tensors, to_host):
    """Count what CUDA would wait for, and refuse what it would refuse."""
    strangers = [t for t in tensors if not isinstance(t, OnGpu)]
    if name in _INDEXING and isinstance(args[0], OnGpu):
        indices = [index for index in args[1] if index is not None]
        for index in indices:
            if not isinstance(index, OnGpu) or index.dtype == torch.bool:
                _transfer()
        strangers = [t for t in strangers if not any(t is index for index in indices)]
    if name == "copy_":
        if not isinstance(args[0], OnGpu) or any(t.ndim for t in strangers):
            _transfer()
    elif name in _BLOCKING or (name == "_to_copy" and to_host):
        _transfer()
    may_mix = name in ("copy_", "_has_compatible_shallow_copy_type")
    if not may_mix and any(t.ndim or name in ("cat", "stack") for t in strangers):
        raise RuntimeError(f"{name} got tensors on both the mock GPU and the CPU")


def _wrapped(values, owner):
    """An operation in place gives its own argument back, whose layout it may have changed."""
    if owner is None:
        return OnGpu(values)
    if (owner.shape, owner.stride()) != (values.shape, values.stride()):
        with torch.no_grad(), torch._C._DisableTorchDispatch():
            owner.data = OnGpu(values)
    return owner


def _creator(operation):
    def create(*args, **kwargs):
        _compute()
        return OnGpu(operation(*args, **kwargs | {"device": _HOST}))

    return create


def _copy(source, target, non_blocking=False):
    _transfer()
    getattr(target, "held", target).copy_(getattr(source, "held", source))
    return target


_library = torch.library.Library("aten", "IMPL")
_library.impl("_copy_from", _copy, "PrivateUse1")
for _name in _CREATING:
    _packet, _overload = _name.split(".")
    _operation = getattr(getattr(torch.ops.aten, _packet), _overload)
    _library.impl(_operation, _creator(_operation), "PrivateUse1")
