"""`lowspan lora` on small models, with PEFT to load the adapters and LAPACK to judge them."""

import copy
import json
import re
import warnings

import numpy as np
import pytest
import torch
import transformers
from peft import PeftModel
from peft.tuners.lora import LoraLayer
from safetensors.torch import load_file, save_file
from torch import nn

from lowspan._lora.checkpoint import open_checkpoint
from lowspan._lora.from_model import layout_from_model
from lowspan._lora.from_names import PREFIXES, layout_from_names
from lowspan._lora.layout import Kind
from paths import ROOT

SIZES = {
    "vocab_size": 96,
    "hidden_size": 32,
    "intermediate_size": 48,
    "num_hidden_layers": 2,
    "num_attention_heads": 4,
    "num_key_value_heads": 2,
    "max_position_embeddings": 40,
    "pad_token_id": 0,
    "bos_token_id": 1,
    "eos_token_id": 2,
}
PECULIAR = {
    "gptj": {"rotary_dim": 4},
    "gpt_neo": {"attention_types": [[["global", "local"], 1]]},
    "opt": {"ffn_dim": 48, "word_embed_proj_dim": 16},
    "t5": {"d_ff": 48, "d_kv": 8, "num_decoder_layers": 2, "decoder_start_token_id": 0},
    "bart": {"decoder_layers": 1, "encoder_ffn_dim": 48, "decoder_ffn_dim": 48},
    "vit": {"image_size": 8, "patch_size": 4},
    "mixtral": {"num_local_experts": 3},
}
TOKENS = torch.arange(3, 63).reshape(3, 20)


def build(kind, task="CausalLM", **settings):
    torch.manual_seed(0)
    config = transformers.AutoConfig.for_model(kind, **SIZES | PECULIAR.get(kind, {}) | settings)
    auto = getattr(transformers, f"AutoModelFor{task}" if task else "AutoModel")
    return auto.from_config(config).eval()


def tune(model, chosen=lambda name, weight: True):
    """A copy in which each chosen tensor has a change whose spectrum decays at its own rate."""
    tuned, random = copy.deepcopy(model), torch.Generator().manual_seed(1)
    for name, weight in tuned.named_parameters():
        if chosen(name, weight):
            noise = torch.randn(weight.shape, generator=random).reshape(len(weight), -1)
            u, s, vh = torch.linalg.svd(noise, full_matrices=False)
            decay = 0.5 + 0.4 * torch.rand((), generator=random)
            weight.data += (u * 0.1 * decay ** torch.arange(len(s)) @ vh).reshape(weight.shape)
    return tuned


def adapted(base, folder):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = PeftModel.from_pretrained(copy.deepcopy(base), folder)
    # PEFT remarks on any adapter for a tied weight, and on a mix of Conv1D and Linear layers.
    assert [x.message for x in caught if not re.search("tie|fan_in_fan_out", str(x.message))] == []
    return model


def merged(base, folder):
    with warnings.catch_warnings(action="ignore"):
        return adapted(base, folder).merge_and_unload()


@pytest.fixture
def lora(command, tmp_path, capsys):
    """Saves the models that it is given, and returns the command's report."""

    def run(base, tuned, *target):
        for model, name in ((base, "base"), (tuned, "tuned")):
            if model is not None:
                model.save_pretrained(tmp_path / name)
        capsys.readouterr()
        paths = tmp_path / "base", tmp_path / "tuned", "-o", tmp_path / "adapter"
        status, report, errors = command("lora", *paths, *target, "--json")
        assert status == 0, errors
        return report

    return run


def check(report, base, tuned, folder, rtol):
    """Every layer is as reported and nearly optimal. Returns the other tensors that changed."""
    model = adapted(base, folder).base_model.model
    ranks = {name: x.r["default"] for name, x in model.named_modules() if isinstance(x, LoraLayer)}
    assert ranks == {layer["name"]: layer["rank"] for layer in report["layers"]}
    before, after, result = (x.state_dict() for x in (base, tuned, merged(base, folder)))
    for layer in report["layers"]:
        key = f"{layer['name']}.weight"
        change = (after[key].double() - before[key].double()).flatten(1).numpy()
        error = float((after[key].double() - result[key].double()).norm())
        rounding = 1e-6 * float(after[key].norm())
        assert layer["error"] == pytest.approx(error, rel=0.01, abs=rounding), key
        assert error <= rtol * np.linalg.norm(change) + rounding, key
        tails = np.sqrt(np.cumsum(np.linalg.svd(change, compute_uv=False)[::-1] ** 2))
        assert layer["rank"] <= 1.02 * np.sum(tails > rtol * tails[-1]) + 1, key
    return {
        key
        for key, weight in after.items()
        if torch.equal(result[key], before[key]) and not torch.equal(weight, before[key])
    }


def left_out(report):
    return {tensor["name"]: tensor["reason"] for tensor in report["left_out"]}


@pytest.mark.parametrize(
    ("kind", "task", "settings"),
    [
        ("gpt2", "CausalLM", {}),
        ("gpt2", "CausalLM", {"tie_word_embeddings": False}),
        ("gpt2", "SequenceClassification", {}),
        ("llama", "CausalLM", {}),
        ("llama", "CausalLM", {"tie_word_embeddings": True}),
        ("llama", "", {}),
        ("gemma2", "CausalLM", {"head_dim": 8}),
        ("opt", "CausalLM", {}),
        ("gpt_neox", "CausalLM", {}),
        ("bert", "MaskedLM", {}),
        ("bert", "SequenceClassification", {}),
        ("t5", "Seq2SeqLM", {}),
        ("bart", "Seq2SeqLM", {}),
        ("vit", "ImageClassification", {}),
        ("mixtral", "CausalLM", {}),
    ],
    ids=str,
)
def test_merged_layers_have_the_reported_errors(lora, tmp_path, kind, task, settings):
    base = build(kind, task, **settings)
    tuned = tune(base)
    report = lora(base, tuned, "--rtol", 0.1)
    assert len({layer["rank"] for layer in report["layers"]}) > 2
    missing = check(report, base, tuned, tmp_path / "adapter", 0.1)
    assert all(
        tuned.state_dict()[key].ndim == 1 or re.search("pos|mlp|cls", key) for key in missing
    )

    # The report names tensors as the file does, which need not be as the loaded model does.
    stored = load_file(tmp_path / "tuned" / "model.safetensors")
    named = [stored[key] for key in left_out(report) if key in stored]
    for key in missing:
        weight = tuned.state_dict()[key]
        assert any(x.shape == weight.shape and x.equal(weight) for x in named) or weight.ndim == 3
    if kind == "mixtral":
        assert {key for key in stored if "experts" in key} <= left_out(report).keys()


@pytest.mark.parametrize("kind", ["gpt2", "llama"])
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("load", [adapted, merged])
def test_the_logits_approach_those_of_the_tuned_model(lora, tmp_path, kind, tied, load):
    base = build(kind, tie_word_embeddings=tied)
    tuned = tune(base, lambda name, weight: weight.ndim == 2)
    goal = copy.deepcopy(tuned)
    if tied and load is adapted:  # Until it is merged, the head's adapter is not the embedding's.
        goal.set_input_embeddings(base.get_input_embeddings())
    with torch.no_grad():
        wanted = goal(TOKENS).logits
        distances = [(base(TOKENS).logits - wanted).norm()]
        for rtol in (0.3, 0.03, 1e-4):
            lora(base, tuned, "--rtol", rtol)
            distances.append((load(base, tmp_path / "adapter")(TOKENS).logits - wanted).norm())
    assert distances == sorted(distances, reverse=True)
    assert distances[-1] < 1e-3 * distances[0]


@pytest.mark.parametrize("kind", PREFIXES)
def test_names_tell_what_transformers_would(tmp_path, kind):
    build(kind).save_pretrained(tmp_path)
    model = open_checkpoint(tmp_path)
    guessed, known = (find(model, model, model) for find in (layout_from_names, layout_from_model))
    assert (guessed.names, guessed.ties) == (known.names, known.ties)
    for name, kind in known.kinds.items():
        if isinstance(kind, Kind) or isinstance(guessed.kinds[name], Kind):
            assert guessed.kinds[name] == kind, name


def test_a_merged_adapter_is_recovered_at_its_own_rank(lora):
    base = build("llama")
    tuned = copy.deepcopy(base)
    for layer, rank in zip(tuned.model.layers, (3, 7), strict=True):
        layer.mlp.up_proj.weight.data += 0.01 * torch.randn(48, rank) @ torch.randn(rank, 32)
    report = lora(base, tuned, "--rtol", 1e-4)
    assert [layer["rank"] for layer in report["layers"]] == [3, 7]
    assert (report["left_out"], report["unchanged"]) == ([], len(base.state_dict()) - 2)


def test_a_base_that_was_saved_without_its_head_is_matched(lora, tmp_path):
    """The hub's GPT-2 is stored like this, with a mask that the model no longer has."""
    base = build("gpt2")
    tuned = tune(base)
    base.save_pretrained(tmp_path / "base")
    old = base.transformer.state_dict() | {"h.0.attn.bias": torch.ones(1, 1, 40, 40)}
    save_file(old, tmp_path / "base" / "model.safetensors")
    report = lora(None, tuned, "--variance", 0.99)
    assert check(report, base, tuned, tmp_path / "adapter", 0.1) <= left_out(report).keys()


def test_a_new_head_is_named_and_the_body_adapted(lora, tmp_path):
    build("bert", "MaskedLM").save_pretrained(tmp_path / "base")
    base = transformers.BertForSequenceClassification.from_pretrained(tmp_path / "base")
    tuned = tune(base)
    report = lora(None, tuned, "--rtol", 0.1)
    assert left_out(report)["classifier.weight"] == "only in the tuned model"
    assert check(report, base, tuned, tmp_path / "adapter", 0.1) <= left_out(report).keys()


def test_a_grown_vocabulary_is_named_and_the_rest_adapted(lora, tmp_path):
    base = build("llama")
    tuned = tune(base)
    tuned.resize_token_embeddings(100, mean_resizing=False)
    report = lora(base, tuned, "--rank", 4)
    for key in ("lm_head.weight", "model.embed_tokens.weight"):
        assert left_out(report)[key] == "resized from 96 x 32 to 100 x 32"
    assert [layer["rank"] for layer in report["layers"]] == [4] * 14
    adapted(base, tmp_path / "adapter")


@pytest.mark.parametrize("kind", ["gpt2", "llama", "bert"])
def test_bare_files_are_adapted_by_their_names(lora, tmp_path, kind):
    base = build(kind, "MaskedLM" if kind == "bert" else "CausalLM")
    tuned = tune(base)
    for model, name in ((base, "base"), (tuned, "tuned")):
        model.save_pretrained(tmp_path / name)
        (tmp_path / name / "config.json").unlink()
    report = lora(None, None, "--rtol", 0.1)
    stored = load_file(tmp_path / "tuned" / "model.safetensors").keys()
    assert check(report, base, tuned, tmp_path / "adapter", 0.1) & stored <= left_out(report).keys()


def test_a_name_that_ends_another_gets_its_own_rank(lora, tmp_path):
    """PEFT matches names as suffixes, and as regular expressions."""
    torch.manual_seed(0)
    inner = nn.ModuleDict({name: nn.Linear(20, 30) for name in ("fc", "out", "a+b")})
    base = nn.ModuleDict({"fc": nn.Linear(20, 30), "out": nn.Linear(20, 30), "inner": inner})
    tuned = tune(base, lambda name, weight: name != "inner.out.weight")
    for model, name in ((base, "base"), (tuned, "tuned")):
        (tmp_path / name).mkdir()
        save_file(model.state_dict(), tmp_path / name / "model.safetensors")
    report = lora(None, None, "--rtol", 0.1)
    assert check(report, base, tuned, tmp_path / "adapter", 0.1) == left_out(report).keys()


def test_the_manual_loads_an_adapter(lora, tmp_path, monkeypatch):
    base = build("llama")
    tuned = tune(base, lambda name, weight: weight.ndim == 2)
    lora(base, tuned, "--rtol", 1e-4)
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "lora.md").read_text()
    exec(re.search(r"```py\n(.*?)```", page, re.DOTALL)[1], names := {})
    torch.testing.assert_close(
        names["model"](TOKENS).logits, tuned(TOKENS).logits, atol=1e-4, rtol=0
    )
    config = json.loads((tmp_path / "adapter" / "adapter_config.json").read_text())
    assert config["base_model_name_or_path"] == str(tmp_path / "base")
