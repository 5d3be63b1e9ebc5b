"""The shape of the package: small folders, and no modules that import each other in a circle."""

from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

import bvqpco_hw


def test_no_folder_has_more_than_16_modules():
    sizes = Counter(path.parent for path in Path(bvqpco_hw.__file__).parent.rglob("*.py"))
    assert {folder: size for folder, size in sizes.items() if size > 16} == {}


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("bvqpco_hw", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(graph.modules) > 100


def test_the_quick_tests_touch_every_package():
    tests = Path(__file__).parent
    listed = (tests / "slow_files.txt").read_text().splitlines()
    slow = {tests / line for line in listed if not line.startswith("#")}
    assert all(path.is_file() for path in slow)
    quick = {path.relative_to(tests).parts[0] for path in set(tests.rglob("test_*.py")) - slow}
    assert {
        path.parent.name for path in (tests.parent / "bvqpco_hw").glob("*/__init__.py")
    } <= quick
