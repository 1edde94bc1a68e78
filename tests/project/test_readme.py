import re

from tests.harness import ROOT, Net, command


def test_the_readmes_first_steps_work(server):
    blocks = re.findall(r"<!-- tested -->\n```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    script = "\n".join(blocks).replace("http://127.0.0.1:8000", server.url)
    result = command("bash", "-e", "-c", script, cwd=ROOT, SLICEWISE_URL=server.url)
    assert result.returncode == 0, result.stderr
    assert '"accepted":1' in result.stdout
    assert "the target is met" in result.stdout
    first, promised = (
        Net(server.http, "lab").get(f"/slices/{n}").json() for n in ("video", "robot")
    )
    assert first["state"] == "active"
    assert promised["p_meet"] >= promised["reliability"] == 0.95


def test_links_between_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
