import json, socket, sys

connection = socket.socket(socket.AF_UNIX)
connection.connect(sys.argv[1])
answers = connection.makefile(encoding="utf-8")


def call(method, **params):
    request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
    connection.sendall(json.dumps(request).encode() + b"\n")
    answer = json.loads(answers.readline() or sys.exit("the daemon has stopped"))
    if "error" in answer:
        raise RuntimeError(answer["error"]["message"])
    return answer["result"]


while True:
    for event in call("event.next", cursor="shout", types=["pm"], wait=True):
        try:
            call("send", to=event["from"], text=event["text"].upper())
        except RuntimeError as error:  # The sender may have blocked us since.
            print(error, file=sys.stderr)
        call("event.ack", cursor="shout", seq=event["seq"])
