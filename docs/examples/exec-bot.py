import json, subprocess, sys

event = json.load(sys.stdin.buffer)
reply = f"{len(event['text'])} characters"
# Its status is not passed on: a queued reply goes out later, and a sender who has blocked us must not hold up the rest.
subprocess.run(["waypost", "send", event["from"], "-"], input=reply.encode())
