import { Decoder, Encoder } from "socket.io-parser";
import { connect } from "../../client/index.ts";
import { median, range, type Trial } from "../load/trial.ts";
import { on, type Workload } from "./workload.ts";

const TIME = "from a one-row delta's arrival to its observer, µs";

function applying(rows: number) {
  return async (trial: Trial) => {
    let arrived = 0;
    class TimedDecoder extends Decoder {
      override add(data: unknown) {
        arrived = performance.now();
        super.add(data);
      }
    }
    const store = connect(`http://127.0.0.1:${trial.port}`, {
      token: "1",
      socket: { parser: { Encoder, Decoder: TimedDecoder } },
    });
    await store.fetch({ posts: range(rows, 1) });
    const times: number[] = [];
    let told = () => {};
    store.map().subscribe(() => {
      times.push(1000 * (performance.now() - arrived));
      told();
    });
    const [writer] = await trial.connect(1);
    let score = 0;
    const edit = () =>
      Promise.all([
        new Promise<void>((resolve) => (told = resolve)),
        writer!.write({ id: 1 + ((++score * 7919) % rows), score }),
      ]);
    await trial.drive(1, edit, () => (times.length = 0));
    if (store.get("posts", 1 + ((score * 7919) % rows))?.score !== score) throw new Error("the store missed a delta");
    await store.close();
    return { [TIME]: median(times) };
  };
}

export const client = {
  client: {
    title: "the real client, with many rows and with few",
    cases: { "50,000 rows": on("replenish", applying(50_000)), "500 rows": on("replenish", applying(500)) },
    ratio: { measure: TIME, of: "50,000 rows", to: "500 rows", atMost: 2 },
  },
} satisfies Record<string, Workload>;
