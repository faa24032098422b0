import json, subprocess, sys

event = json.load(sys.stdin.buffer)
reply = f"{len(event['text'])} characters"
status = subprocess.run(["waypost", "send", event["from"], "-"], input=reply.encode()).returncode
# Status 3 means that the reply is queued, and goes out later.
sys.exit(0 if status == 3 else status)
