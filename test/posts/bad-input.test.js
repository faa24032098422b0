import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { sign } from "#dist/src/crypto/primitives.js";
import { createIdentity } from "#dist/src/protocol/identity.js";
import { makePost, makeStatus, postId, statusId } from "#dist/src/protocol/posts.js";
import { testClient } from "../support/clients.js";
import { rawPeer } from "../support/raw-peer.js";
import { testRelay } from "../support/relay.js";
import { exhaust, lastWarning, plainContact } from "./support.js";

const newId = () => randomBytes(32).toString("hex");
const postBy = ({ me }, text) => makePost(me, text, undefined, Date.now());
const statusBy = ({ me }, post, content) => makeStatus(me, post, content, Date.now(), randomBytes);
const changed = (share, changes) => ({ ...share, attributes: { ...share.attributes, ...changes } });
const idOf = (share) => share.attributes.identifier;
const commands = (replies) => replies.map(({ command }) => command);
const signedBy = ({ me }, share, id) =>
  changed(share, { signature: Buffer.from(sign(Buffer.from(id, "hex"), me.privateSigKey)).toString("hex") });
/** A post by `peer` that names someone else as its author. */
function forged(peer, author, text) {
  const share = changed(postBy(peer, text), { statusfrom: author });
  return signedBy(peer, changed(share, { identifier: postId(share) }), postId(share));
}

async function setUp(t, { subscribed = false } = {}) {
  const relay = await testRelay(t);
  const alice = await testClient(t, relay, "alice");
  const peers = [await plainContact(t, relay, alice, "mal"), await plainContact(t, relay, alice, "bob")];
  for (const peer of subscribed ? peers : []) {
    await alice.post.subscribe({ who: peer.id });
    await peer.ask("postssubscribereply", {});
  }
  return [alice, ...peers, relay];
}

test("nothing is taken that was not asked for", async (t) => {
  const [alice, mal] = await setUp(t);
  const share = postBy(mal, "Unasked");
  await mal.send("postssubscribereply", {});
  await mal.send("postshare", share);
  await mal.send("postgetreply", { attributes: share.attributes });
  await mal.send("poststatusreply", { error: "no" });
  await mal.send("kxsearchreply", { target_id: newId(), ids: [newId()] });
  assert.deepEqual(await mal.ask("listpostsreply", { posts: [{ id: newId(), title: "x", timestamp: 1 }] }), []);
  assert.deepEqual([await alice.post.list(), await alice.post.subscriptions(), alice.all("warning")], [[], [], []]);
  await assert.rejects(alice.post.list({ who: "mal" }, { timeout: 0.05 }), { code: "timeout" });
  await assert.rejects(alice.post.get({ post: newId(), from: "mal" }), /only to subscribers/);

  await alice.post.subscribe({ who: "mal" });
  await mal.ask("postshare", share);
  assert.equal((await alice.post.list()).length, 1, "a post may overtake the reply");
  await mal.send("postssubscribereply", { error: "already subscribed" });
  await mal.ask("postsunsubscribereply", {});
  assert.deepEqual(await alice.post.subscriptions(), []);
  assert.match(lastWarning(alice), /ended your subscription/);
});

test("forged posts and statuses change nothing", async (t) => {
  const [alice, mal, bob, relay] = await setUp(t, { subscribed: true });
  const real = postBy(bob, `Thanks to ${mal.id}`);
  const post = idOf(real);
  const recut = changed(real, { main: "Thanks to ", statusfrom: mal.id, parent: bob.id });
  assert.equal(postId(recut), post);
  await mal.ask("postshare", signedBy(mal, recut, post));
  await bob.ask("postshare", real);
  const before = await alice.post.show({ post });
  assert.equal(before.author, bob.id);

  for (const [peer, share, why] of [
    [mal, signedBy(mal, recut, post), /ID of one by another author/],
    [mal, changed(postBy(mal, "One"), { main: "Other" }), /not the hash/],
    [mal, forged(mal, "nobody", "Text"), /names no author/],
    [mal, forged(mal, bob.id, "Text"), /signature of bob/],
    [mal, forged(mal, alice.id, "Text"), /signature of alice/],
    [mal, statusBy(mal, post, { comment: "direct" }), /only a post's author/],
    [bob, changed(statusBy(mal, post, { comment: "yes" }), { comment: "no" }), /signature of mal/],
    [bob, changed(statusBy(bob, post, { heart: "1" }), { statusfrom: alice.id }), /signature of alice/],
  ]) {
    assert.deepEqual(await peer.ask("postshare", share), []);
    assert.match(lastWarning(alice), why);
  }
  assert.deepEqual([await alice.post.show({ post }), (await alice.post.list()).length], [before, 1]);

  const whole = statusBy(mal, post, { comment: "I agree, not" });
  await bob.ask("postshare", changed(whole, { comment: "I agree", nonce: `, not${whole.attributes.nonce}` }));
  assert.equal((await alice.next("comment")).verified, false);

  const cut = changed(postBy(bob, "I agree, not"), { main: "I agree", title: ", not" });
  await mal.ask("postshare", cut);
  assert.equal((await alice.post.show({ post: idOf(cut) })).text, "I agree\n\n, not");
  await bob.ask("postshare", postBy(bob, "I agree, not"));
  assert.equal((await alice.post.show({ post: idOf(cut) })).text, "I agree, not");

  const stranger = await rawPeer(t, relay, "eve");
  await mal.send("postshare", postBy(stranger, "Hers"));
  await mal.ask("postshare", forged(mal, stranger.id, "Not hers"));
  await bob.ask("postshare", changed(statusBy(bob, post, { comment: "Not hers" }), { statusfrom: stranger.id }));
  const hers = async () => (await alice.post.list()).filter(({ via }) => via).map((row) => [row.title, row.verified]);
  assert.deepEqual((await hers()).flat(), ["Hers", false, "Not hers", false]);
  await stranger.meet(alice);
  assert.deepEqual(await hers(), [["Hers", true]]);
  assert.equal((await alice.post.show({ post })).comments.length, 1);
});

test("an author shares only valid statuses, and says why not", async (t) => {
  const [alice, mal, bob] = await setUp(t);
  await bob.ask("postssubscribe", {});
  await alice.contact.rename({ who: "mal", name: "that bore" });
  const { id: post } = await alice.post.new({ text: "Mine" });
  const submit = async ({ attributes }, link = post) =>
    (await mal.ask("poststatus", { link, attributes }))[0].payload.error;
  const good = statusBy(mal, post, { comment: "fine" });
  assert.equal(await submit(changed(good, { from_nick: "bob", timestamp: "soon" })), undefined);
  assert.equal(await submit(statusBy(mal, post, { heart: "1" })), undefined);
  const [, shared] = await bob.ask();
  assert.equal(shared.payload.attributes.from_nick, "mal");
  assert.match(shared.payload.attributes.timestamp, /^[0-9a-f]{8}$/);

  const [other, odd] = [newId(), changed(good, { nonce: "1" })];
  for (const [share, why, link] of [
    [good, /^duplicate post status$/],
    [statusBy(mal, post, { comment: "fine" }), /exact same comment twice/],
    [statusBy(mal, post, { heart: "1" }), /same heart value twice/],
    [statusBy(bob, post, { comment: "as bob" }), /statusfrom is not the sender/],
    [statusBy(mal, other, { comment: "x" }), /identifier is not the link/],
    [statusBy(mal, other, { comment: "x" }), /^there is no such post$/, other],
    [changed(good, { comment: "edited" }), /signature/],
    [changed(good, { main: "x" }), /unknown status update/],
    [signedBy(mal, odd, statusId(odd)), /nonce/],
  ])
    assert.match(await submit(share, link), why);
  exhaust(alice, mal, "posts-commented");
  assert.match(await submit(statusBy(mal, post, { comment: "more" })), /limit for comments/);
  await alice.contact.ignore({ who: mal.id });
  assert.equal(await submit(statusBy(mal, post, { comment: "unheard" })), undefined);
  assert.deepEqual(await bob.ask(), []);
  assert.equal(alice.client.posts.statusStore.count(post), 2);

  const receipt = { Domain: "postcomments", ID: post, SubID: newId(), ClientTime: 0 };
  await mal.send("recvreceipt", receipt);
  await mal.ask("recvreceipt", { ...receipt, Domain: "posts", ID: other });
  assert.equal(alice.core.db.value("SELECT count(*) FROM post_receipts"), 0);
});

test("only subscribers get posts, only our own, and within an allowance", async (t) => {
  const [alice, mal, bob] = await setUp(t, { subscribed: true });
  const theirs = postBy(bob, "Bob's");
  await bob.ask("postshare", theirs);
  const { id } = await alice.post.new({ text: "Mine" });
  await alice.post.comment({ post: id, text: "note" });
  assert.deepEqual(await mal.ask("getpost", { id, include_status: true }), []);
  assert.deepEqual(commands(await mal.ask("postssubscribe", { get_post: newId() })), ["postssubscribereply"]);
  const again = await mal.ask("postssubscribe", { get_post: id, include_status: true });
  assert.deepEqual(commands(again), ["postssubscribereply", "postshare", "postshare"]);
  assert.equal(again[0].payload.error, "already subscribed");
  assert.deepEqual(await mal.ask("getpost", { id: idOf(theirs), include_status: false }), []);
  assert.deepEqual(await mal.ask("postget", { link: idOf(theirs) }), []);
  const { attributes } = statusBy(mal, idOf(theirs), { comment: "x" });
  assert.match((await mal.ask("poststatus", { link: idOf(theirs), attributes }))[0].payload.error, /no such post/);
  assert.equal((await mal.ask("listposts", {}))[0].payload.posts.length, 1);

  exhaust(alice, mal, "posts-out-bytes");
  exhaust(alice, mal, "posts-in");
  await mal.send("listposts", {});
  await mal.send("postshare", postBy(mal, "One too many"));
  assert.deepEqual(await mal.ask("getpost", { id, include_status: false }), []);
  assert.equal((await alice.post.list()).length, 2);
  assert.equal(alice.all("warning").filter(({ text }) => /day's limit/.test(text)).length, 3);
});

test("the newest 20 early statuses are kept, and each reply meets the right comment", async (t) => {
  const [alice, , bob] = await setUp(t, { subscribed: true });
  const share = postBy(bob, "Late");
  const post = idOf(share);
  const statuses = Array.from({ length: 22 }, (_, i) => statusBy(bob, post, { comment: `c${i}` }));
  for (const status of statuses) await bob.send("postshare", status);
  await bob.ask("postshare", share);
  const comments = async () => (await alice.post.show({ post })).comments;
  const texts = statuses.map(({ attributes }) => attributes.comment);
  const shown = async () => (await comments()).map(({ text }) => text);
  assert.deepEqual(await shown(), texts.slice(2));
  for (const status of statuses) await bob.send("postshare", status);
  assert.equal((await bob.ask()).length, 2, "only the two that are new get a receipt");
  assert.deepEqual(await shown(), texts);

  for (const text of ["taken", "refused", "open"]) await alice.post.comment({ post, text });
  const [{ payload }] = await bob.ask();
  await bob.send("postshare", { version: 1n, attributes: payload.attributes });
  await bob.send("poststatusreply", { error: "not here" });
  await bob.ask("poststatusreply", {});
  const ours = (await comments()).filter(({ from }) => from === alice.id).map(({ text, status }) => [text, status]);
  assert.deepEqual(Object.fromEntries(ours), { taken: "published", refused: "refused", open: "pending" });
  assert.match(lastWarning(alice), /not published: they refused it \(not here\)/);

  await (await bob.answer((await alice.invite()).text))();
  const again = (await bob.ask()).filter(({ command }) => command === "poststatus");
  assert.deepEqual(
    again.map((status) => status.payload.attributes.comment),
    ["open"],
    "a reset may have lost it",
  );
  await bob.ask("poststatusreply", { error: "duplicate post status" });
  assert.equal((await comments()).find(({ text }) => text === "open").status, "published");
});

test("a search is bounded in depth and in people, and so are its answers", async (t) => {
  const [alice, mal, bob, relay] = await setUp(t, { subscribed: true });
  const author = { me: createIdentity("far", randomBytes) };
  const share = postBy(author, "Relayed");
  const [post, target_id] = [idOf(share), share.attributes.statusfrom];
  await mal.ask("postshare", share);

  const refs = [
    { type: "other", ref: post },
    { type: "postauthor", ref: "zz" },
    { type: "postauthor", ref: post },
  ];
  assert.deepEqual(await bob.ask("kxsearch", { refs: refs.slice(0, 2) }), []);
  assert.deepEqual((await bob.ask("kxsearch", { refs }))[0].payload, { target_id, ids: [mal.id] });
  exhaust(alice, bob, "searches");
  assert.deepEqual(await bob.ask("kxsearch", { refs }), []);

  const chain = [mal];
  for (let i = 0; i < 5; i++) chain.push(await plainContact(t, relay, alice, `link${i}`));
  await alice.post.meet({ post });
  assert.deepEqual(await bob.ask("kxsearchreply", { target_id, ids: [target_id] }), [], "he was not asked");
  for (const [i, peer] of chain.slice(0, 5).entries())
    assert.deepEqual(commands(await peer.ask("kxsearchreply", { target_id, ids: [chain[i + 1].id] })), ["kxsearch"]);
  assert.deepEqual(await chain[5].ask(), []);

  await alice.post.meet({ post });
  const flood = () => mal.ask("kxsearchreply", { target_id, ids: Array.from({ length: 100 }, newId) });
  assert.deepEqual(commands(await flood()), ["kxsearch", ...Array(19).fill("mediateidentity")]);
  assert.deepEqual(await flood(), []);
});
