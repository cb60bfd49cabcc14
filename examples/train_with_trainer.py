"""Trains a tiny Llama with Hugging Face's Trainer, on the bytes of this file.

python examples/train_with_trainer.py OUTPUT_FOLDER [--resume CHECKPOINT]
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
import transformers

from lowspan.optim import GaLoreAdamW, param_groups

CONTEXT = 32


def main(arguments: Sequence[str] | None = None) -> Any:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("output", help="where checkpoints go")
    parser.add_argument("--resume", help="such as OUTPUT_FOLDER/checkpoint-15")
    args = parser.parse_args(arguments)

    transformers.set_seed(0)
    config = transformers.LlamaConfig(
        vocab_size=256,
        hidden_size=32,
        intermediate_size=88,
        num_hidden_layers=2,
        num_attention_heads=2,
    )
    model = transformers.LlamaForCausalLM(config)
    windows = torch.tensor(list(Path(__file__).read_bytes())).unfold(0, CONTEXT, CONTEXT // 4)

    groups = param_groups(model, ["self_attn", "mlp"], rtol=0.2, update_proj_gap=10)
    optimizer = GaLoreAdamW(groups, lr=0.01)
    trainer = transformers.Trainer(
        model,
        transformers.TrainingArguments(
            args.output,
            max_steps=30,
            warmup_steps=3,
            logging_steps=5,
            save_steps=15,
            report_to="none",
            dataloader_pin_memory=torch.cuda.is_available(),
        ),
        train_dataset=[{"input_ids": window, "labels": window} for window in windows],
        optimizers=(optimizer, None),  # the Trainer adds its own schedule
    )
    trainer.train(resume_from_checkpoint=args.resume)
    print(optimizer.ranks())
    return trainer


if __name__ == "__main__":
    main()
