"""A site's connection to the SuperLink: Flower's Fleet API over HTTPS, with every reply bounded."""

import ssl
import time
from pathlib import Path
from typing import Any

import httpx
from cryptography.hazmat.primitives import serialization as forms
from cryptography.hazmat.primitives.asymmetric import ec
from flwr.app import Message

from fedts.federation import flower_internals as flower
from fedts.federation.deploy.transport import Arrival, TransferError, pause

HEARTBEAT_S = 10  # the least that Flower allows; a site counts as offline after twice this
_TIMEOUT_S, _UPLOAD_S = 20, 60
_HEADERS = {
    "content-type": "application/protobuf",
    "accept": "application/protobuf",
    "accept-encoding": "identity",
}


class Fleet:
    """Calls the coordinator at `address` as the holder of `key`, trusting only `authority`.

    A call raises `httpx.HTTPError` if it does not get through, or is refused. No answer and no
    message may exceed `limit` bytes. Redirects are not followed.
    """

    def __init__(
        self, address: str, authority: Path, key: ec.EllipticCurvePrivateKey, limit: float
    ) -> None:
        trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        trust.load_verify_locations(authority)
        self._http = httpx.Client(
            base_url=f"https://{address}/v1/fleet/", verify=trust, timeout=_TIMEOUT_S
        )
        self._public, self._limit = key.public_key(), limit
        self._signer = flower.NodeAuthHttpInterceptor(key, self._public)
        self.node = flower.node_pb2.Node()

    def connect(self) -> None:
        """Sign on. Flower refuses a key that it does not know, or that it thinks is online."""
        pem = self._public.public_bytes(forms.Encoding.PEM, forms.PublicFormat.SubjectPublicKeyInfo)
        asked = flower.fleet_pb2.ActivateNodeRequest(public_key=pem, heartbeat_interval=HEARTBEAT_S)
        found = self._call("activate-node", asked, flower.fleet_pb2.ActivateNodeResponse())
        self.node = flower.node_pb2.Node(node_id=found.node_id)

    def disconnect(self) -> None:
        """Sign off, so that the key can sign on again at once."""
        asked = flower.fleet_pb2.DeactivateNodeRequest(node_id=self.node.node_id)
        self.node = flower.node_pb2.Node()
        self._call("deactivate-node", asked, flower.fleet_pb2.DeactivateNodeResponse())

    def beat(self) -> bool:
        """Say that the site is alive; return whether the SuperLink knows it."""
        kinds = flower.heartbeat_pb2
        asked = kinds.SendNodeHeartbeatRequest(node=self.node, heartbeat_interval=HEARTBEAT_S)
        return bool(
            self._call("send-node-heartbeat", asked, kinds.SendNodeHeartbeatResponse()).success
        )

    def announced(self) -> tuple[Message, Arrival] | None:
        """Return the next message, if there is one: its metadata alone, and its content to come."""
        asked = flower.fleet_pb2.PullMessagesRequest(node=self.node)
        news = self._call("pull-messages", asked, flower.fleet_pb2.PullMessagesResponse())
        for told, tree in zip(news.messages_list, news.message_object_trees, strict=False):
            told.ClearField("error")
            told.ClearField("content")
            told.content.SetInParent()
            try:
                return flower.message_from_proto(told), Arrival(tree, self._limit)
            except (ValueError, TypeError) as error:
                raise TransferError("its announcement cannot be decoded") from error
        return None

    def receive(self, run: int, arrival: Arrival) -> Message:
        """Return an announced message of the run `run`."""
        kinds, began = flower.message_pb2, time.monotonic()

        def pull(name: str) -> Any:
            asked = kinds.PullObjectRequest(node=self.node, run_id=run, object_id=name)
            return self._call("pull-object", asked, kinds.PullObjectResponse())

        while (message := arrival.fetch(pull)) is None:
            if time.monotonic() > began + _UPLOAD_S:
                raise TransferError("the coordinator did not finish sending the message")
            pause(began)
        done = kinds.ConfirmMessageReceivedRequest(
            node=self.node, run_id=run, message_object_id=arrival.id
        )
        self._call("confirm-message-received", done, kinds.ConfirmMessageReceivedResponse())
        return message

    def send(self, reply: Message) -> None:
        """Announce a reply, and upload those of its objects that the SuperLink lacks."""
        vars(reply.metadata)["_message_id"] = reply.object_id
        asked = flower.fleet_pb2.PushMessagesRequest(
            node=self.node,
            messages_list=[flower.message_to_proto(flower.remove_content_from_message(reply))],
            message_object_trees=[flower.get_object_tree(reply)],
            clientapp_runtime_list=[0.0],
        )
        wanted = self._call("push-messages", asked, flower.fleet_pb2.PushMessagesResponse())
        for name, part in flower.get_all_nested_objects(reply).items():
            if name in wanted.objects_to_push:
                upload = flower.message_pb2.PushObjectRequest(
                    node=self.node,
                    run_id=reply.metadata.run_id,
                    session_id=wanted.session_id,
                    object_id=name,
                    object_content=part.deflate(),
                )
                self._call("push-object", upload, flower.message_pb2.PushObjectResponse())

    def run(self, run: int) -> "flower.Run":
        """Return what the SuperLink says of a run, such as its app's name."""
        asked = flower.run_pb2.GetRunRequest(node=self.node, run_id=run)
        return flower.run_from_proto(
            self._call("get-run", asked, flower.run_pb2.GetRunResponse()).run
        )

    def bundle(self, run: "flower.Run") -> bytes:
        """Return a run's app. A guarded site never asks for it."""
        kinds = flower.fab_pb2
        asked = kinds.GetFabRequest(node=self.node, hash_str=run.fab_hash, run_id=run.run_id)
        return bytes(self._call("get-fab", asked, kinds.GetFabResponse()).fab.content)

    def _call(self, route: str, asked: Any, answer: Any) -> Any:
        content = asked.SerializeToString(deterministic=True)
        request = self._http.build_request("POST", route, content=content, headers=_HEADERS)
        response = self._signer.intercept(
            flower.ProtobufRequestContext(route, asked, request),
            lambda context: self._http.send(context.request, stream=True),
        )
        body = bytearray()
        try:
            response.raise_for_status()
            for chunk in response.iter_raw():
                body += chunk
                if len(body) > self._limit:
                    raise TransferError(
                        f"the message is over max_message_mb, {self._limit / 1e6:g}"
                    )
            answer.ParseFromString(bytes(body))
        except flower.DecodeError as error:
            raise TransferError("the coordinator's answer cannot be decoded") from error
        finally:
            response.close()
        return answer
