"""The settings that both of Pyomo's solver interfaces share, and a solve under them."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from pyomo.contrib.solver.common.config import PersistentSolverConfig
from pyomo.repn.plugins.nl_writer import NLWriter

from _extrapipm_command import version
from extrapipm.interop import _ipopt as ipopt
from extrapipm.interop._log import printing_to
from extrapipm.interop._model import Answer
from extrapipm.interop._option_text import with_option_file
from extrapipm.interop.pyomo._instance import Instance

NAME = "extrapipm"


@cache
def version_numbers() -> tuple[int, ...]:
    return (*(int(part) for part in version().split(".") if part.isdigit()), 0, 0, 0)[:3]


class Config(PersistentSolverConfig):
    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        # Programs for Ipopt, IDAES among them, set these. Only `scale_model` has an effect here.
        self.writer_config = self.declare("writer_config", NLWriter.CONFIG())


class Run:
    """A solve's checked options, and where it prints."""

    def __init__(self, config: Config, options: Mapping[str, Any], logfile: Any = None) -> None:
        given = {"max_wall_time": config.time_limit, **config.solver_options.value(), **options}
        given = with_option_file(given)
        self.streams, self.paths = config.tee, [logfile, given.pop("output_file", None)]
        if not config.writer_config.scale_model:
            given.setdefault("nlp_scaling_method", "none")
        self.settings = ipopt.translate(given)
        is_heard = any(self.paths) or bool(self.streams)
        self.settings.options["disp"] = is_heard and self.settings.options.get("disp", True)
        self.log = ""

    def solve(self, instance: Instance) -> Answer:
        with printing_to(self.streams, self.paths) as log:
            answer = instance.solve(self.settings)
            if answer.message not in log.getvalue():
                print(answer.message, file=log)
        self.log = log.getvalue()
        return answer
