"""The checkpoints that `lowspan lora` reads or refuses, and the folder that it writes."""

import json
import shutil
import signal
import tracemalloc
from functools import partial
from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file, save_file

from lowspan._lora import extract
from processes import run_python

UP, DOWN, NORM = (f"model.layers.0.{x}.weight" for x in ("up_proj", "down_proj", "norm"))
LLAMA = {"model_type": "llama", "architectures": ["LlamaForCausalLM"]}


def pair(layers=2, rows=40, cols=24):
    """Two models whose matrices differ by rank 3."""
    torch.manual_seed(0)
    base, tuned = {}, {}
    for i in range(layers):
        for name, shape in (("up_proj", (rows, cols)), ("down_proj", (cols, rows))):
            key = f"model.layers.{i}.{name}.weight"
            base[key] = torch.randn(shape)
            tuned[key] = base[key] + torch.randn(shape[0], 3) @ torch.randn(3, shape[1])
        key = f"model.layers.{i}.norm.weight"
        base[key], tuned[key] = torch.ones(cols), torch.full((cols,), 2.0)
    return base, tuned


def save(tensors, folder, shards=1):
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    (folder / "config.json").write_text(json.dumps(LLAMA))
    if shards == 1:
        save_file(tensors, folder / "model.safetensors")
        return
    names = [f"model-{i + 1:05}-of-{shards:05}.safetensors" for i in range(shards)]
    places = {key: names[i % shards] for i, key in enumerate(tensors)}
    for name in names:
        save_file({key: x for key, x in tensors.items() if places[key] == name}, folder / name)
    (folder / "model.safetensors.index.json").write_text(json.dumps({"weight_map": places}))


def contents(folder="."):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@pytest.fixture
def models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    base, tuned = pair()
    save(base, "base")
    save(tuned, "tuned", shards=3)
    return base, tuned


@pytest.fixture
def lora(command, models):
    def run(*flags, base="base", tuned="tuned", output="out"):
        return command("lora", base, tuned, "-o", output, *(flags or ("--rtol", 0.01, "--json")))

    return run


@pytest.fixture
def refusal(lora):
    """The message of a call that must fail and leave every file as it was."""

    def run(*flags, **paths):
        before = contents()
        status, out, errors = lora(*flags, **paths)
        assert (status, out) == (2, "")
        assert contents() == before
        return errors

    return run


def test_the_table_has_each_rank_and_error_and_what_is_left_out(lora):
    layers = lora("--rank", 2, "--json")[1]["layers"]
    status, out, errors = lora("--rank", 2, "--progress")
    rows = {line.split()[0]: line.split() for line in out.splitlines() if line}
    assert (status, len(layers)) == (0, 4)
    for layer in layers:
        printed = [float(cell) for cell in rows[layer["name"]][-3:]]
        assert printed == pytest.approx([2, layer["error"], layer["rel_error"]], rel=1e-3)
    assert NORM in rows
    assert "factoring" in errors


def test_a_cap_that_misses_the_tolerance_is_reported(lora):
    status, report, errors = lora("--rtol", 0.01, "--max-rank", 2, "--json")
    assert (status, report["converged"]) == (1, False)
    assert {(layer["rank"], layer["status"]) for layer in report["layers"]} == {(2, "max_rank")}
    assert "not met in 4 of 4 layers" in errors
    assert len(load_file("out/adapter_model.safetensors")) == 8


def test_every_form_of_a_checkpoint_gives_the_same_adapter(lora, models):
    def weights(tuned):
        assert lora(tuned=tuned)[0] == 0
        return Path("out/adapter_model.safetensors").read_bytes()

    save(models[1], "whole")
    Path("links").mkdir()
    for path in Path("tuned").iterdir():
        Path("links", path.name).symlink_to(path.resolve())
    expected = weights("whole")
    index = Path("tuned/model.safetensors.index.json")
    for form in ("whole/model.safetensors", "tuned", "links", index):
        assert weights(form) == expected, form
    index.write_text(index.read_text(), encoding="utf-8-sig")
    assert weights("tuned") == expected
    index.unlink()
    save_file({UP: torch.ones(3)}, "tuned/consolidated.safetensors")
    assert weights("tuned") == expected


@pytest.mark.parametrize("first", [torch.bfloat16, torch.float16, torch.float32, torch.float64])
@pytest.mark.parametrize("second", [torch.bfloat16, torch.float16, torch.float32, torch.float64])
def test_the_error_is_true_for_the_stored_values_of_any_type(lora, first, second):
    base, tuned = pair(1, 300, 250)
    tuned[DOWN] = base[DOWN].to(first)
    save(base := {key: x.to(first) for key, x in base.items()}, "a")
    save(tuned := {key: x.to(second) for key, x in tuned.items()}, "b")
    (layer,) = lora("--rank", 3, "--json", base="a", tuned="b")[1]["layers"]
    a, b = (x.double() for _, x in sorted(load_file("out/adapter_model.safetensors").items()))
    change = tuned[UP].double() - base[UP].double()
    error = float((change - b @ a).norm())
    assert layer["error"] == pytest.approx(error, rel=0.01, abs=2.4e-6 * float(change.norm()))


@pytest.mark.parametrize(("loaded", "name"), [(torch.bfloat16, "BF16"), (torch.float16, "F16")])
def test_a_frozen_layer_that_went_through_half_precision_is_left_out(lora, models, loaded, name):
    base, tuned = models
    save({key: x.to(loaded).float() for key, x in (base | {UP: tuned[UP]}).items()}, "other")
    report = lora("--rank", 3, "--json", tuned="other")[1]
    assert [f"{layer['name']}.weight" for layer in report["layers"]] == [UP]
    assert [x["reason"] for x in report["left_out"]] == [f"only rounded to {name}"] * 3


@pytest.mark.parametrize(
    "wrapped", ["_orig_mod.model.", "module.model.", "_orig_mod.module.model.", "model._orig_mod."]
)
def test_the_wrappers_of_training_do_not_change_the_adapter(lora, models, wrapped):
    assert lora()[0] == 0
    expected = contents("out")
    save({key.replace("model.", wrapped): x for key, x in models[1].items()}, "other")
    assert lora(tuned="other")[0] == 0
    assert contents("out") == expected


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_scale_of_a_change_does_not_matter(lora, models, scale):
    for tensors, name in zip(models, "ab", strict=True):
        save({key: scale * x for key, x in tensors.items()}, name)
    assert [layer["rank"] for layer in lora(base="a", tuned="b")[1]["layers"]] == [3] * 4


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda x: x | {UP: torch.ones(41, 24)}, f"{UP} is 40 x 24 in base and 41 x 24 in other"),
        (lambda x: x | {UP: x[UP].T.contiguous()}, "24 x 40 in other"),
        (lambda x: {key: x[key] for key in x if key != UP}, f"{UP} is only in base"),
        (lambda x: pair(3)[1], "model.layers.2.down_proj.weight is only in other"),
        (lambda x: {f"x{key}": x[key] for key in x}, "0 names are in both"),
        (lambda x: {}, "other has 0"),
        (lambda x: x | {f"_orig_mod.{UP}": x[UP] + 1}, "has one tensor twice"),
        (lambda x: x | {UP: x[UP].to(torch.int8)}, "other is quantized"),
        (lambda x: x | {UP: x[UP].to(torch.float8_e4m3fn)}, "other is quantized"),
        (lambda x: x | {UP: x[UP] / 0}, f"{UP} in other/model.safetensors has NaN or infinite"),
        (lambda x: x | {UP: x[UP].sqrt()}, f"{UP} in other/model.safetensors has NaN or infinite"),
        (lambda x: pair()[0], "have the same weights"),
        (lambda x: pair()[0] | {NORM: x[NORM]}, f"{NORM}: not a weight matrix"),
    ],
)
def test_checkpoints_that_give_no_adapter_are_refused(lora, refusal, models, edit, message):
    save(edit(models[1]), "other")
    assert message in refusal(tuned="other", output="new/adapter")
    assert lora()[0] == 0
    assert message in refusal(tuned="other")


SHARD, INDEX = "model-00002-of-00003.safetensors", "model.safetensors.index.json"


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        (SHARD, lambda data: data[:-1], "not a complete safetensors file"),
        (SHARD, lambda data: b"", "not a complete safetensors file"),
        (SHARD, lambda data: b"\xff" * 8 + data[8:], "not a complete safetensors file"),
        (SHARD, lambda data: b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (SHARD, None, "is missing"),
        (INDEX, lambda data: data[:-5], "not valid JSON"),
        (INDEX, lambda data: b"{}", "has no weight_map"),
        (INDEX, lambda data: data.replace(b"up_proj", b"gate"), "does not hold it"),
        ("config.json", lambda data: b"[]", "must hold a JSON object"),
    ],
)
def test_a_damaged_file_is_named(refusal, name, damage, message):
    path = Path("tuned", name)
    if damage:
        path.write_bytes(damage(path.read_bytes()))
    else:
        path.unlink()
    errors = refusal()
    assert name in errors
    assert message in errors


def test_what_is_not_a_whole_model_is_refused(lora, refusal):
    assert "must be downloaded first" in refusal(base="distilbert/distilgpt2")
    assert "name its folder" in refusal(tuned=f"tuned/{SHARD}")
    assert lora()[0] == 0
    assert "is an adapter" in refusal(tuned="out", output="new")
    Path("base/model.safetensors").rename("base/pytorch_model.bin")
    assert "has no .safetensors file" in refusal(tuned="base")
    for name in (INDEX, SHARD):
        Path("tuned", name).unlink()
    assert "only 2 of 3 shards" in refusal(base="tuned")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--json"], "is required"),
        (["--rank", 2, "--rtol", 0.1], "not allowed with"),
        (["--rank", 0], "rank"),
        (["--rtol", 1], "rtol"),
        (["--rtol", "nan"], "rtol"),
        (["--variance", 95], "variance"),
        (["--rtol", 0.1, "--max-rank", 0], "rank"),
    ],
)
def test_a_bad_target_is_refused(refusal, flags, message):
    assert message in refusal(*flags).splitlines()[-1]


def test_the_output_is_a_folder_of_its_own(lora, refusal):
    assert "holds a model" in refusal(output="base")
    assert "is a file" in refusal(output="base/config.json/adapter")
    assert lora(output="new/adapter")[0] == 0
    Path("new/adapter/README.md").write_text("mine")
    assert lora("--rank", 1, output="new/adapter")[0] == 0
    names = ["README.md", "adapter_config.json", "adapter_model.safetensors"]
    assert sorted(path.name for path in Path("new/adapter").iterdir()) == names
    assert json.loads(Path("new/adapter/adapter_config.json").read_text())["r"] == 1


@pytest.fixture
def hangup():
    """Sets what SIGHUP does, which the tests inherit from whatever has started them."""
    previous = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield partial(signal.signal, signal.SIGHUP)
    signal.signal(signal.SIGHUP, previous)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_the_old_adapter(lora, monkeypatch, hangup, number):
    assert lora()[0] == 0
    before = contents()
    monkeypatch.setattr(extract, "write_config", lambda *_: signal.raise_signal(number))
    assert lora("--rank", 1)[0] == 128 + number
    assert contents() == before


def test_a_run_under_nohup_outlives_its_terminal(lora, monkeypatch, hangup):
    hangup(signal.SIG_IGN)
    monkeypatch.setattr(extract, "check_options", lambda _: signal.raise_signal(signal.SIGHUP))
    assert lora()[0] == 0


def test_what_a_killed_run_left_does_not_stop_the_next(lora, monkeypatch):
    """The two runs have one process id, as they do in a container."""
    with monkeypatch.context() as killed:
        killed.setattr(shutil, "rmtree", lambda *_, **__: None)
        assert lora(tuned="base")[0] == 2
    assert len(list(Path().glob(".out.*.part"))) == 1
    assert lora()[0] == 0


def test_a_long_name_in_any_script_can_be_written(lora):
    assert lora(output="适" * 85)[0] == 0
    assert len(contents("适" * 85)) == 2


def test_one_layer_is_in_memory_at_a_time(lora):
    for tensors, name in zip(pair(6, 1024, 1024), "ab", strict=True):
        save(tensors, name)
    assert lora()[0] == 0  # The first run imports modules.
    tracemalloc.start()
    try:
        assert lora(base="a", tuned="b")[0] == 0
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 1 < peak / (4 * 1024**2) < 1.5


def test_a_familiar_model_needs_no_torch(models):
    run_python(
        "import sys; from lowspan._cli.main import main\n"
        "assert main('lora base tuned --rank 2 -o out'.split()) == 0\n"
        "assert 'torch' not in sys.modules"
    )
