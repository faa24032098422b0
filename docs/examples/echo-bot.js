import { open } from "waypost";

const waypost = await open();
for await (const { from, text } of waypost.events({ cursor: "echo", types: ["pm"] })) {
  if (from && text) await waypost.send({ to: from, text }).catch(console.error);
}
