import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from slicewise.errors import UsageError
from slicewise.files.network_file import read_network
from tests.calls import network_document

YAML = """\
max_load_mbps: 1e3
latency_scale_ms: 10
domains:
  - name: zürich
    blocks:
      - &first {name: no, cost: 2, enabled: no}
      - {<<: *first, name: 5}
      - name: 1.10
      - name: null
"""


@pytest.fixture
def read(tmp_path):
    def read_bytes(content, **options):
        (tmp_path / "n.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_network(tmp_path / "n.yaml", **options)

    return read_bytes


def test_names_stay_as_written_and_numbers_are_numbers(read):
    network = read(YAML)
    assert network.max_load_mbps == 1000
    assert [(b.name, b.cost, b.enabled) for b in network.domains[0].blocks] == [
        ("no", 2, False),
        ("5", 2, False),
        ("1.10", 1, True),
        ("null", 1, True),
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_unicode_encoding_and_line_ending_reads_the_same(read, encoding):
    assert read(YAML.replace("\n", "\r\n").encode(encoding)) == read(YAML)


def test_a_code_page_is_asked_for_not_guessed(read):
    with pytest.raises(UsageError, match=r"line 4.*--encoding"):
        read(YAML.encode("cp1252"))
    assert read(YAML.encode("cp1252"), encoding="cp1252") == read(YAML)


def test_json_with_tabs_and_escapes(read):
    network = read(json.dumps(network_document(blocks=["📡"]), indent="\t"))
    assert network.domains[0].blocks[0].name == "📡"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (YAML + "latency_scale_ms: 3\n", "line 10: 'latency_scale_ms' is given twice"),
        (YAML + "        cots: 3\n", "line 10: .*Did you mean 'cost'"),
        (YAML.replace("cost: 2", "cost: two"), "line 6: .*cost"),
        (YAML.replace("1.10", "[1"), "line 9"),
        ("", "holds no network"),
        ("a: &a [*a]", "not YAML"),
    ],
)
def test_errors_name_their_line(read, text, message):
    with pytest.raises(UsageError, match=message):
        read(text)


@given(
    position=st.integers(0, len(YAML)),
    cut=st.integers(0, 9),
    noise=st.text(max_size=6) | st.sampled_from("&*!:-[]{}\"'|>\n"),
)
def test_a_mangled_file_gives_a_network_or_a_message(tmp_path_factory, position, cut, noise):
    path = tmp_path_factory.getbasetemp() / "mangled.yaml"
    path.write_text(YAML[:position] + noise + YAML[position + cut :], encoding="utf-8")
    with suppress(UsageError):
        assert read_network(path).domains


def test_a_null_name_in_json_is_refused(tmp_path):
    document = {"max_load_mbps": 1, "learner": {"kind": "measured"}}
    (path := tmp_path / "n.json").write_text(
        json.dumps(document | {"domains": [{"name": None, "blocks": [{"name": "a"}]}]})
    )
    with pytest.raises(UsageError, match=r"domains\[0\].name"):
        read_network(path)
