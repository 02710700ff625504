"""A GPU that cannot be used, one that runs out of memory, and the doctor's report, all on the emulated device."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
import torch
from typer.testing import CliRunner

from app.cli import cli
from motbounds import MotboundsError, doctor
from motbounds.solvers import gpu
from motbounds.solvers.device import choose
from motbounds.solvers.neural.network import Network
from tests.device.emulation import T4, emulated_gpu, is_on_device
from tests.harness import environment
from worker.devices import usable_device
from worker.startup import StartupError

STRADDLE, ON_ATOMS = doctor.CASES[:2]
NO_KERNEL = torch.AcceleratorError("CUDA error: no kernel image is available for execution on the device\nAdvice.")


def raising(error):
    def fail(*_):
        raise error

    return fail


def break_device(monkeypatch, fault):
    cholesky = torch.linalg.cholesky
    monkeypatch.setattr(torch.linalg, "cholesky", lambda a: fault(cholesky(a)) if is_on_device(a) else cholesky(a))


@pytest.mark.parametrize(
    ("fault", "cause"), [(raising(NO_KERNEL), "no kernel image"), (lambda lower: 1.1 * lower, "other numbers")]
)
def test_a_gpu_that_fails_its_trial_step_is_refused_by_name_and_passed_over_by_auto(fault, cause, monkeypatch):
    break_device(monkeypatch, fault)
    with emulated_gpu((7, 0)):
        with pytest.raises(MotboundsError, match=f"compute capability 7.0.*{cause}.*7.5.*driver 580"):
            choose("cuda:0")
        with pytest.warns(RuntimeWarning, match=f"Solving on the CPU.*{cause}"):
            assert choose("auto").type == "cpu"


def test_the_trial_step_works_for_a_caller_who_turned_gradients_off():
    with emulated_gpu(), torch.inference_mode():
        assert choose("auto").type == "cuda"


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize(
    ("step", "cause"), [(raising(NO_KERNEL), "no kernel image"), (lambda _: os._exit(1), "crashed")]
)
def test_a_worker_tries_its_gpu_at_start(step, cause, monkeypatch, caplog):
    """The step does no arithmetic here: a child forked from a process that has done some may hang."""
    monkeypatch.setattr(gpu, "_trial_step", lambda device: device.type == "cuda" and step(device))
    with emulated_gpu():
        with pytest.raises(StartupError, match=cause):
            usable_device("cuda")
        assert usable_device("auto") == "cpu" and cause in caplog.text
        monkeypatch.setattr(gpu, "require_working", lambda device: None)
        assert usable_device("auto") == "auto"


def with_code(code):
    error = torch.AcceleratorError("Worded otherwise")
    error.error_code = code
    return error


@pytest.mark.parametrize(
    "error",
    [
        torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 20.00 MiB"),
        with_code(2),
        RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"),
        RuntimeError("cusolver error: CUSOLVER_STATUS_ALLOC_FAILED, when calling `cusolverDnCreate(handle)`"),
        RuntimeError("CUDA driver error: out of memory"),
    ],
)
def test_each_way_that_cuda_runs_out_of_memory_has_the_one_code(error, monkeypatch):
    monkeypatch.setattr(Network, "ascend", raising(error))
    with emulated_gpu(), pytest.raises(MotboundsError, match="memory on cuda:0") as refusal:
        STRADDLE.solve(STRADDLE.request, "auto")
    assert refusal.value.code == "out_of_memory"
    assert not gpu.is_out_of_memory(with_code(700)) and not gpu.is_out_of_memory(NO_KERNEL)


def test_importing_the_library_turns_off_torchs_compilers_unless_the_user_chose():
    code = "import motbounds, os, sys; print(os.environ['TORCH_DISABLE_NATIVE_JIT'], 'torch' in sys.modules)"
    unset = {name: value for name, value in environment().items() if name != "TORCH_DISABLE_NATIVE_JIT"}
    for env, expected in ((unset, "1 False\n"), ({**unset, "TORCH_DISABLE_NATIVE_JIT": "0"}, "0 False\n")):
        assert subprocess.check_output([sys.executable, "-c", code], env=env, text=True) == expected


def test_compilers_are_turned_off_for_a_program_that_imported_torch_first(monkeypatch):
    native = torch.backends.python_native
    monkeypatch.setattr(type(native), "available_dsls", ["triton"])  # As in a build for CUDA.
    assert native.triton.enabled
    try:
        with emulated_gpu():
            choose("cuda:0")
        assert not native.triton.enabled
    finally:
        native.triton.enable()


def examination(monkeypatch, *cases):
    monkeypatch.setattr(doctor, "CASES", cases)
    monkeypatch.setattr(doctor, "preload", lambda: None)
    done = CliRunner().invoke(cli, ["doctor"], env={"MOTBOUNDS_DEVICE": None})
    return SimpleNamespace(status=done.exit_code, lines=done.output.splitlines())


def test_the_doctor_compares_the_devices_and_names_each_failure(monkeypatch):
    def drifting(request, device):
        return doctor.Reading([1.0 if device == "cpu" else 1.5], 0.1, True, device)

    def crashing(request, device):
        return drifting(request, device) if device == "cpu" else raising(NO_KERNEL)()

    with emulated_gpu(T4):
        seen = examination(monkeypatch, doctor.Case("a", drifting, {}), doctor.Case("b", crashing, {}), ON_ATOMS)
    assert seen.status == 1 and "Linear programs run on the CPU" in seen.lines[1]
    drifted, crashed, good, total = seen.lines[3:]
    assert "FAILED: the devices differ by 0.5" in drifted and "FAILED: on cuda:0" in crashed
    assert good.endswith("agrees") and float(good.split()[-2]) > 0
    assert total == "2 of 3 failed."


@pytest.mark.skipif(torch.cuda.device_count() > 0, reason="This machine has a GPU")
def test_without_a_gpu_the_doctor_says_so_and_checks_the_cpu(monkeypatch):
    seen = examination(monkeypatch, ON_ATOMS)
    assert seen.status == 0 and "No GPU is used" in seen.lines[1] and seen.lines[3].endswith("converged")
