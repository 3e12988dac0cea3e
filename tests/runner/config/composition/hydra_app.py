"""A plain Hydra application on coverlab's `conf`. It prints each job's config as a line of JSON."""

import argparse
import json
import operator
import os

import hydra
from omegaconf import OmegaConf

# Python 3.14 checks each help text, and refuses one that Hydra 1.3 builds lazily.
argparse.ArgumentParser._check_help = lambda *_: None

OmegaConf.register_new_resolver(
    "eval", lambda text: operator.mul(*(int(number) for number in text.split("*")))
)


@hydra.main(config_path=os.environ["CONF"], config_name="config", version_base="1.3")
def main(config):
    print("job", json.dumps(OmegaConf.to_container(config, resolve=True)))


if __name__ == "__main__":
    main()
