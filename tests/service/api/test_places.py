"""Links, labels and areas, and the explanations of a decision."""

import numpy as np
import pytest

from slicewise import limits
from tests.calls import ahead, box, chain_of, network_document, point, problem, two_sites
from tests.harness import Server, command
from tests.learners import KINDS

BOW_TIE = {"type": "Polygon", "coordinates": [[[0, 0], [2, 2], [2, 0], [0, 2], [0, 0]]]}


def with_block(domain, block, **fields):
    document = two_sites()
    document["domains"][domain]["blocks"][block] |= fields
    return document


@pytest.fixture
def sites(server):
    return server.network(two_sites())


@pytest.fixture(params=KINDS)
def taught(server, request):
    """Every block takes about 1 ms, but the central core 7."""
    net, rng = server.network(two_sites(request.param)), np.random.default_rng(0)
    for key in net.blocks():
        for load_mbps in (0, 50, 100):
            mean_ms = 7 if key == "core/central" else 1
            net.probe(key, rng.exponential(mean_ms, 100), load_mbps=load_mbps)
    return net


@pytest.mark.parametrize("kind", KINDS)
def test_a_learner_explores_every_connected_chain_and_no_other(server, kind):
    net = server.network(two_sites(kind))
    chains = {" ".join(chain_of(net.place(0, 2 + n % 25))) for n in range(150)}
    assert chains <= {"a a1 edge", "a a1 central", "a a2 edge", "a a2 central", "b b1 central"}
    assert len(chains) > (1 if kind == "adaptive" else 3)


def test_labels_and_areas_narrow_the_cheapest_promise(taught):
    def promised(**place):
        return chain_of(taught.place(0, 60, reliability=0.9, **place))

    assert promised(where={"site": "b"}) == ["b", "b1", "central"]
    assert promised(where={"tier": "edge"}) == ["a", "a1", "edge"]
    assert promised(where={"site": "a", "tier": ["edge", "central"]}) == ["a", "a1", "central"]
    assert promised(area=point(17.5, 48.5))[0] == "b"
    assert promised(area=box(16, 48, 17, 49))[0] == "a"  # an edge belongs to its area


@pytest.mark.parametrize(
    ("place", "domain", "conditions"),
    [
        ({"where": {"site": "b", "tier": "edge"}}, "core", ["where", "links"]),
        ({"area": box(16.5, 48.2, 17.5, 48.8)}, "ran", ["area"]),
        ({"area": point(16.5, 48.5), "where": {"site": "b"}}, "ran", ["where", "area"]),
    ],
)
def test_no_route_says_where_it_ends(sites, place, domain, conditions):
    refused = problem(sites.place(**place), 409, "no_route")
    assert (refused["domain"], refused["conditions"]) == (domain, conditions)
    assert "swapped" not in refused["detail"]


def test_an_area_that_would_fit_the_other_way_round_is_told_so(sites):
    assert "look swapped" in problem(sites.place(area=point(48.5, 16.5)), 409, "no_route")["detail"]


def test_room_is_that_of_one_connected_chain(server):
    net = server.network(with_block(1, 2, capacity_mbps=30))
    assert net.place(90, where={"tier": "edge"}).status_code == 201
    refused = problem(net.place(40), 409, "no_capacity")  # though each domain has a block with 100
    assert (refused["domain"], refused["room_mbps"]) == ("transport", 30)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"where": {"sight": "a"}}, "no block has the label 'sight'. Did you mean 'site'?"),
        ({"where": {"site": ["a", "c"]}}, "no block has site = 'c'"),
        ({"where": {"site": []}}, "1 to 256 values"),
        ({"where": {"site": 1}}, "is text"),
        ({"where": {"a=b": "c"}}, "holds no ="),
        ({"where": {f"l{n}": "x" for n in range(17)}}, "at most 16"),
        ({"area": BOW_TIE}, "crosses itself at [1, 1]"),
        ({"area": point(37.8, -122.4)}, "look swapped"),
        ({"area": point(500_000, 4_649_776)}, "must be degrees"),
        (
            {"area": {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 1]]]}},
            "ends with its first",
        ),
        ({"area": {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}}, "'Point', 'Polygon'"),
    ],
)
def test_a_bad_place_names_its_cause(sites, fields, words):
    assert words in problem(sites.place(**fields), 422, "invalid_request")["detail"]


def circle(count):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)]).tolist()
    return {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (with_block(0, 0, links=["a3x"]), "ran/a links to 'a3x', which is no block"),
        (with_block(0, 0, links=["edge"]), "of the next domain, 'transport'"),
        (with_block(1, 0, links=[]), "transport/a1 is a dead end"),
        (with_block(2, 0, links=["a"]), "no domain follows 'core'"),
        (with_block(0, 0, area=BOW_TIE), "blocks[0].area.Polygon: the polygon crosses itself"),
        (with_block(0, 0, area=box(37, -123, 38, -122)), "look swapped"),
        (with_block(0, 0, area=point(1, 1)), "'Polygon', 'MultiPolygon'"),
        (with_block(0, 0, area=circle(limits.VERTICES + 1)), "at most 1,000 vertices"),
    ],
)
def test_a_bad_network_names_its_cause(sites, document, words):
    assert words in problem(sites.put("", document), 422, "invalid_request")["detail"]


def test_a_hole_is_not_covered_and_each_part_of_a_multipolygon_is(server):
    holed = box(0, 0, 4, 4)["coordinates"] + box(1, 1, 2, 2)["coordinates"]
    area = {"type": "MultiPolygon", "coordinates": [holed, box(8, 8, 9, 9)["coordinates"]]}
    net = server.network(with_block(0, 0, area=area))
    codes = [net.place(area=point(at, at)).status_code for at in (3, 8.5, 1.5, 6)]
    assert codes == [201, 201, 409, 409]


def test_a_network_without_places_reads_as_the_release_wrote_it(net, sites):
    assert net.get().json()["domains"][0]["blocks"][0].keys() == {
        "name",
        "capacity_mbps",
        "cost",
        "enabled",
    }
    assert sites.get().json()["domains"][0]["blocks"][0]["area"] == box(16, 48, 17, 49)


def test_changes_and_moves_keep_to_the_place(taught):
    taught.place(1, 60, reliability=0.9, id="s", where={"site": "a", "tier": "central"})
    assert [chain_of(taught.move("s"))[1] for _ in range(2)] == ["a2", "a1"]
    assert "movable" in problem(taught.change("s", where={"site": "b"}), 409, "no_route")["detail"]
    assert chain_of(taught.change("s", where={"site": "b"}, movable=True)) == ["b", "b1", "central"]
    problem(taught.move("s"), 409, "no_capacity")
    problem(taught.change("s", where={"site": "z"}), 422, "invalid_request")
    assert chain_of(taught.change("s", where=None))[0] == "b"


def test_a_repeat_is_known_by_its_place_too(sites):
    fields = {"id": "s", "where": {"site": "a"}, "area": point(16.5, 48.5)}
    assert [sites.place(**fields).status_code for _ in range(2)] == [201, 200]
    assert "area" in problem(sites.place(**fields | {"area": None}), 409, "id_conflict")["detail"]


@pytest.mark.parametrize("when", [{}, {"starts_at": ahead(hours=5)}])
def test_a_link_in_use_cannot_be_cut(sites, when):
    used = chain_of(sites.place(id="s", where={"site": "a"}, **when))[1]
    other = {"a1": "a2", "a2": "a1"}[used]
    for dry_run in (True, False):
        reply = sites.put("", with_block(0, 0, links=[other]), dry_run=dry_run)
        assert (
            f"from ran/a to transport/{used}"
            in problem(reply, 409, "would_strand_slices")["detail"]
        )
    assert sites.put("", with_block(0, 0, links=[used])).status_code == 200
    sites.release("s")
    assert sites.put("", with_block(0, 0, links=[other])).status_code == 200


def test_blocks_are_listed_by_the_routes_of_a_label(sites):
    assert list(sites.blocks(where="site=b")) == ["ran/b", "transport/b1", "core/central"]
    problem(sites.get("/blocks", where="site=c"), 422, "invalid_request")


def rivals(body):
    return {
        " ".join(chain_of(other)): other["reason"] for other in body["explanation"]["alternatives"]
    }


def ruled_out(body):
    return {rule["condition"]: rule["blocks"] for rule in body["explanation"]["ruled_out"]}


def test_an_explanation_says_why_each_other_chain_lost(taught):
    chosen = taught.place(1, 12, reliability=0.9, where={"site": "a"}, explain=True, id="s").json()
    assert chain_of(chosen) == ["a", "a1", "edge"]
    assert rivals(chosen) == {
        "a a1 central": "falls_short",
        "a a2 central": "falls_short",
        "a a2 edge": "dearer",
    }
    assert ruled_out(chosen) == {"where": ["ran/b"], "links": ["transport/b1"]}
    for other in chosen["explanation"]["alternatives"]:
        assert (other["p_meet"] >= 0.9) == (other["cost"] == 7)
    assert (
        rivals(taught.change("s", latency_ms=13, explain=True).json())["a a2 edge"]
        == "needs_a_move"
    )
    assert "explanation" not in taught.slice("s")


def test_an_explained_refusal_says_which_condition_ruled_out_what(taught):
    taught.place(95, 900, where={"site": "b"})
    refused = problem(taught.place(10, 1, reliability=0.9, explain=True), 409, "cannot_promise")
    assert ruled_out(refused) == {"no_room": ["ran/b", "transport/b1", "core/central"]}
    assert set(rivals(refused).values()) == {"falls_short", "no_room"}
    refused = problem(taught.place(area=point(0, 0), explain=True), 409, "no_route")
    assert (ruled_out(refused), rivals(refused)) == ({"area": ["ran/a", "ran/b"]}, {})


@pytest.mark.parametrize("document", [two_sites(), network_document(blocks="abc")])
def test_asking_why_changes_no_decision(server, document):
    quiet, asking = server.network(document), server.network(document)
    for target_ms in range(2, 30):
        assert chain_of(quiet.place(0, target_ms)) == chain_of(
            asking.place(0, target_ms, explain=True)
        )


def test_a_choice_that_is_not_exact_says_so(server, sites):
    large = server.network(network_document(blocks="abcdefghij", domains="xyz"))
    assert sites.place().json()["exact_search"]
    assert large.place(1, 99, reliability=0.9).json()["exact_search"]
    assert not large.place(id="s").json()["exact_search"] and not large.slice("s")["exact_search"]


def test_a_change_that_keeps_its_chain_claims_no_more_than_the_search_did(server):
    large = server.network(network_document(blocks="abcdefghij", domains="xyz"))
    large.place(id="s")
    assert not large.change("s", ttl_s=500).json()["exact_search"]


def test_a_refused_change_names_the_best_of_all_the_chains_that_it_tried(taught):
    taught.place(1, 60, reliability=0.9, id="s", movable=True, where={"site": "a"})
    lowest_ms = problem(taught.change("s", latency_ms=1), 409, "cannot_promise")[
        "lowest_latency_ms"
    ]
    assert lowest_ms < 8
    assert chain_of(taught.change("s", latency_ms=lowest_ms))[2] == "edge"


def test_a_slice_can_move_into_a_domain_that_was_added(sites):
    sites.place(id="s", where={"site": "b"})
    longer = two_sites()
    longer["domains"].append({"name": "cloud", "blocks": [{"name": "x"}]})
    sites.put("", longer)
    assert chain_of(sites.move("s")) == ["b", "b1", "central", "x"]


def test_a_bounding_box_is_taken(sites):
    assert (
        sites.place(area=point(16.5, 48.5) | {"bbox": [16.5, 48.5, 16.5, 48.5]}).status_code == 201
    )


@pytest.mark.slow
def test_a_domain_manager_learns_nothing_of_other_domains_labels_or_links(tmp_path):
    file = tmp_path / "tokens.json"
    create = ["slicewise", "token", "create", "--tokens", file, "--role"]
    roles = (["operator", "op"], ["domain-manager", "dm", "--network", "n", "--domain", "ran"])
    tokens = [command(*create, *role).stdout.strip() for role in roles]
    with Server(tmp_path, "--tokens", file) as server:
        server.http.headers["Authorization"] = f"Bearer {tokens[0]}"
        net = server.network(two_sites(), "n")
        server.http.headers["Authorization"] = f"Bearer {tokens[1]}"
        assert list(net.blocks(where="site=b")) == ["ran/b"]
        assert net.blocks(where="tier=edge") == net.blocks(where="tier=none") == net.blocks()
        assert "a1" not in net.get().text
