"""Running a notebook with papermill, in this interpreter and on a private socket."""

import logging
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbformat import NotebookNode
from papermill.engines import NBClientEngine

from polyeit.imaging.settings.bundled import NOTEBOOKS

_COMMAND = (
    *(sys.executable, "-P", "-m", "ipykernel_launcher", "-f", "{connection_file}"),
    "--IPKernelApp.ignore_cwd=True",
    "--IPKernelApp.log_level=ERROR",
    # Progress bars then go to the terminal alone, and stay out of the reports.
    "--IPKernelApp.capture_fd_output=False",
)
# A socket's path is limited to about a hundred bytes.
_LONGEST_SOCKET_FOLDER = 80


def with_parameters(notebook: NotebookNode, parameters: dict[str, Any]) -> NotebookNode:
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    return papermill.execute_notebook(notebook, None, parameters, prepare_only=True)


def execute(notebook: NotebookNode, variables: dict[str, str], beside: Sequence[Path] = ()) -> None:
    """Fill in the outputs as far as it runs. Raises RuntimeError if the kernel dies.

    beside: the folders of the user's own parts.
    """
    logging.getLogger("asyncio").setLevel(logging.CRITICAL)  # it reports the kernel after Ctrl-C
    # As in JupyterLab, a notebook can import what lies beside it.
    folders = [str(NOTEBOOKS), os.environ.get("PYTHONPATH"), *map(str, beside)]
    path = os.pathsep.join(filter(None, folders))
    with TemporaryDirectory(prefix="polyeit-") as scratch:

        class Manager(AsyncKernelManager):
            """Takes no kernel and no start-up file from the user's Jupyter or IPython."""

            kernel_spec = KernelSpec(
                argv=list(_COMMAND), env=variables | {"IPYTHONDIR": scratch, "PYTHONPATH": path}
            )

            def __init__(self, **options: Any) -> None:
                if len(os.fsencode(scratch)) <= _LONGEST_SOCKET_FOLDER:
                    options |= {"transport": "ipc", "ip": f"{scratch}/socket"}
                super().__init__(connection_file=f"{scratch}/kernel.json", **options)

        NBClientEngine.execute_notebook(
            notebook,
            "python3",
            kernel_manager_class=Manager,
            shutdown_kernel="immediate",
            progress_bar=False,
            stdout_file=sys.stdout,
            stderr_file=sys.stderr,
        )
