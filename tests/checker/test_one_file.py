import ast
import sys
from collections import Counter

from gsqopt.checker.one_file import checker_source


def test_the_joined_parts_need_only_the_standard_library_and_share_no_name():
    body = ast.parse(checker_source()).body
    modules = {node.module for node in body if isinstance(node, ast.ImportFrom)}
    modules |= {a.name for node in body if isinstance(node, ast.Import) for a in node.names}
    assert {module.split(".")[0] for module in modules} <= sys.stdlib_module_names

    names = [node.name for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef)]
    names += [node.targets[0].id for node in body if isinstance(node, ast.Assign)]
    assert [name for name, count in Counter(names).items() if count > 1] == []
