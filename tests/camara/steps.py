"""Steps for behave. test_conformance.py puts them beside CAMARA's scenarios."""

import os
import uuid

import httpx
import yaml
from behave import step, use_step_matcher
from jsonschema import Draft4Validator

from tests.camara.bookings import booking, circle
from tests.harness import SHARED

use_step_matcher("re")
SPECIFICATION = yaml.safe_load((SHARED / "camara/network-slice-booking.yaml").read_text())
METHODS = {"create": "POST", "get": "GET", "delete": "DELETE"}


def hold(context, holder):
    context.headers["Authorization"] = f"Bearer {os.environ[f'TOKEN_{holder}']}"


def book(context):
    context.booked = booking()
    url = context.root + context.resource.removesuffix("/{sliceId}")
    reply = httpx.post(url, json=context.booked, headers=context.headers, trust_env=False)
    context.slice_id = reply.raise_for_status().json()["sliceId"]


@step("an environment at .*")
def start(context):
    context.root, context.headers = os.environ["API_ROOT"], {}
    context.body = context.slice_id = None


@step('the resource "(.*)"')
def choose_resource(context, resource):
    context.resource = resource


@step('the header "Content-Type" is set to "(.*)"')
def set_content_type(context, value):
    context.headers["Content-Type"] = value


@step(".* a valid access token")
def sign_in(context):
    hold(context, "tenant")


@step(r".* does not include scope .*:(\w+)")
def lack_a_scope(context, operation):
    hold(context, "manager" if operation == "get" else "viewer")


@step('the header "(.*)" is not sent')
def drop_header(context, name):
    del context.headers[name]


@step('the header "x-correlator" complies .*')
def correlate(context):
    context.headers["x-correlator"] = str(uuid.uuid4())


@step("the request body is set .*|.* set to the provided service area .*")
def ask_for_a_slice(context):
    context.body = context.booked = booking() if "{" not in context.resource else None


@step(".* service area of not supported .*")
def ask_elsewhere(context):
    context.body = booking(circle(-40, 30))


@step(".* exceeds slice resources")
def ask_for_too_much(context):
    context.body = booking(downStreamRatePerDevice={"value": 100, "unit": "Mbps"})


@step(".* argument is invalid.*")
def spoil_a_value(context):
    context.body = booking(maxNumOfDevices="five")


@step(".* argument are out of range.*")
def exceed_a_range(context):
    context.body = booking(maxNumOfDevices=-1)


@step("the right request body .*")
def use_a_limit_up(context):
    """Only its title says which."""
    if "quota" in context.scenario.name:
        hold(context, "no_quota")
    else:
        hold(context, "slow")
        httpx.get(context.root + "/slices", headers=context.headers, trust_env=False)


@step(".* by default to a existing .*|an existing network slice .*")
def have_a_slice(context):
    book(context)


@step(".* the value for that network slice")
def keep_its_id(context):
    assert context.slice_id


@step(".* has not a UUID format")
def spoil_the_id(context):
    context.slice_id = "slice-7"


@step(".* not existing network slice .*")
def make_an_id_up(context):
    context.slice_id = str(uuid.uuid4())


@step(r'the request "(\w+)Slice" is sent')
def send(context, operation):
    url = context.root + context.resource.format(sliceId=context.slice_id)
    context.reply = httpx.request(
        METHODS[operation], url, json=context.body, headers=context.headers, trust_env=False
    )


@step(r"the response status code is (\d+)")
def check_status(context, status):
    assert context.reply.status_code == int(status), context.reply.text


@step('the response header "(.*)" is "(.*)"')
def check_header(context, name, value):
    assert context.reply.headers.get(name) == value


@step('the response header "(.*)" has same value .*')
def check_echo(context, name):
    assert context.reply.headers[name] == context.headers[name]


@step('the response body complies .* "(.*)"')
def check_schema(context, pointer):
    Draft4Validator(SPECIFICATION | {"$ref": f"#{pointer}"}).validate(context.reply.json())


@step(r'the response property "\$\.(\w+)" is (\d+|".*")')
def check_value(context, name, value):
    assert context.reply.json()[name] == yaml.safe_load(value)


@step(r'the response property "(?:\$\.)?(\w+)" (?:is a character string|contains).*')
def check_text(context, name):
    assert context.reply.json()[name].strip()


@step("the configuration information of user.*")
def check_the_booking(context):
    assert context.reply.json().items() >= context.booked.items()
