"""The least that any Python daemon must do: receive, unpack, pack and publish."""

import sys

import msgpack
import zmq


def main(quotes, publish):
    context = zmq.Context()
    inlet, outlet = context.socket(zmq.SUB), context.socket(zmq.PUB)
    outlet.bind(publish)
    inlet.subscribe(b"")
    inlet.connect(quotes)
    while True:
        _, payload = inlet.recv_multipart()
        message = msgpack.unpackb(payload)
        message["quote_seq"] = message["seq"]
        outlet.send_multipart([b"prices/SPX/", msgpack.packb(message)])


if __name__ == "__main__":
    main(*sys.argv[1:])
