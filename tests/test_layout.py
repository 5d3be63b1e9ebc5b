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
    root = Path(__file__).parents[1]
    listed = list(map(Path, (root / "tests" / "quick_files.txt").read_text().split()))
    assert [path for path in listed if not (root / path).is_file()] == []
    packages = {path.parent.name for path in root.glob("bvqpco_hw/*/__init__.py")}
    assert packages <= {path.parts[1] for path in listed}
