"""Trains a tiny Llama with Hugging Face's Trainer, on the bytes of this file.

python examples/train_with_trainer.py OUTPUT_FOLDER [--resume CHECKPOINT] [--lr 0.01]
torchrun --nproc-per-node 2 examples/train_with_trainer.py OUTPUT_FOLDER --fsdp  # on GPUs
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
import transformers

from lowspan.optim import GaLoreAdamW, param_groups

CONTEXT = 32


class LowspanTrainer(transformers.Trainer):
    """Under FSDP, the Trainer refuses an optimizer that it has not made itself."""

    def create_optimizer(self, model: Any = None) -> torch.optim.Optimizer:
        if self.optimizer is None:
            args = self.args
            model = self.model if model is None else model
            groups = param_groups(
                model,
                ["self_attn", "mlp"],
                rtol=0.2,
                max_rank=16,
                update_proj_gap=10,
                weight_decay=args.weight_decay,
            )
            betas = args.adam_beta1, args.adam_beta2
            self.optimizer = GaLoreAdamW(groups, args.learning_rate, betas, args.adam_epsilon)
        return self.optimizer


def main(arguments: Sequence[str] | None = None) -> Any:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("output", help="where checkpoints go")
    parser.add_argument("--resume", help="such as OUTPUT_FOLDER/checkpoint-15")
    parser.add_argument("--lr", type=float, default=0.01)
    parser.add_argument(
        "--fsdp",
        nargs="?",
        const="FULL_STATE_DICT",
        choices=["FULL_STATE_DICT", "SHARDED_STATE_DICT"],
        help="shard the model, and save checkpoints in this form",
    )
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

    sharding: Any = {"fsdp": True, "fsdp_config": {"version": 2, "state_dict_type": args.fsdp}}
    trainer: Any = LowspanTrainer(
        model,
        transformers.TrainingArguments(
            args.output,
            learning_rate=args.lr,
            max_steps=30,
            warmup_steps=3,
            logging_steps=5,
            save_steps=15,
            report_to="none",
            dataloader_pin_memory=torch.cuda.is_available(),
            **(sharding if args.fsdp else {}),
        ),
        train_dataset=[{"input_ids": window, "labels": window} for window in windows],
    )
    trainer.train(resume_from_checkpoint=args.resume)
    print(trainer.optimizer.optimizer.ranks())  # Accelerate has wrapped it
    return trainer


if __name__ == "__main__":
    main()
