"""What `core/jit/numba_internals.py` takes from Numba. A failure here names what an upgrade changed."""

import inspect
import pkgutil
import re

import pytest

from support.pages import ROOT
from support.source import source_files

pytestmark = pytest.mark.quick

# Each function that is called or overridden, with its leading arguments.
USED = {
    "numba.core.caching:UserProvidedCacheLocator.get_cache_path": "self",
    "numba.core.caching:UserProvidedCacheLocator.from_function": "py_func py_file",
    "numba.core.cgutils:raw_memmove": "builder dst src count itemsize",
    "numba.core.codegen:JITCodeLibrary._finalize_dynamic_globals": "self",
    "numba.core.codegen:JITCodeLibrary._finalize_final_module": "self",
    "numba.core.codegen:JITCodeLibrary._get_module_for_linking": "self",
    "numba.core.codegen:JITCodeLibrary._optimize_final_module": "self",
    "numba.core.codegen:JITCPUCodegen.magic_tuple": "self",
    "numba.core.compiler:Compiler.__init__": "self typingctx targetctx library",
    "numba.core.compiler:compile_extra": "typingctx targetctx func args return_type flags locals library",
    "numba.core.base:BaseContext.insert_user_function": "self func fndesc libs",
    "numba.core.dispatcher:_FunctionCompiler.fold_argument_types": "self args kws",
    "numba.core.event:install_listener": "kind listener",
    "numba.core.registry:CPUDispatcher.__init__": "self py_func locals targetoptions pipeline_class",
    "numba.core.registry:CPUDispatcher.compile": "self sig",
    "numba.core.registry:CPUDispatcher.get_call_template": "self args kws",
    "numba.core.registry:CPUDispatcher.get_overload": "self sig",
    "numba.core.typing.templates:make_concrete_template": "name key signatures",
    "llvmlite.binding:create_pass_builder": "tm pto",
    "llvmlite.binding:ModulePassManager.add_refprune_pass": "self",
}
# Attributes that are set, where a misspelt name would go unnoticed.
SET = [
    "numba.core.bytecode:FunctionIdentity._unique_ids",
    "numba.core.compiler:Flags.no_compile",
    "numba.core.compiler:Flags.no_cpython_wrapper",
    "numba.core.config:CACHE_LOCATOR_CLASSES",
    "llvmlite.binding:PipelineTuningOptions.loop_interleaving",
    "llvmlite.binding:PipelineTuningOptions.loop_unrolling",
    "llvmlite.binding:PipelineTuningOptions.loop_vectorization",
    "llvmlite.binding:PipelineTuningOptions.slp_vectorization",
]
ADVICE = "has changed in this version of Numba. Adapt core/jit/numba_internals.py."


def find(name):
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        pytest.fail(f"{name} {ADVICE}")


@pytest.mark.parametrize("name", USED)
def test_an_internal_function_takes_the_arguments_that_it_is_given(name):
    expected = USED[name].split()
    assert list(inspect.signature(find(name)).parameters)[: len(expected)] == expected, f"{name} {ADVICE}"


@pytest.mark.parametrize("name", SET)
def test_an_internal_attribute_exists_before_it_is_set(name):
    assert find(name) is not None


def test_only_one_file_imports_numbas_internals():
    internals = re.compile(r"^\s*(from|import) (numba\.(?!extending\b)|llvmlite)", re.MULTILINE)
    users = [path for path in source_files() if internals.search(path.read_text(encoding="utf-8"))]
    assert users == [ROOT / "core" / "jit" / "numba_internals.py"]
