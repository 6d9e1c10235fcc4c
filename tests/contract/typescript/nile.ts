// A user's program, on the SDK that @hey-api/openapi-ts makes from the OpenAPI document.
import { createStream, getState, submitBatch, submitForecast, uploadFile } from "./sdk";
import { client } from "./sdk/client.gen";

export async function run(baseUrl: string, auth: string, record: string) {
  client.setConfig({ baseUrl, auth });
  const throwOnError = true;
  const { data: file } = await uploadFile({ body: new Blob([record]), throwOnError });
  const { data: stream } = await createStream({
    body: {
      model: { kind: "linear", variables: ["level"] },
      clock: { start: 1871 },
      prior: { mean: 0, variance: 1e7 },
      model_error: { variance: 1469.1 },
      sensors: [{ kind: "linear", name: "volume", weights: { level: 1 }, variance: 15099 }],
      method: { kind: "kf" },
    },
    throwOnError,
  });
  const common = { path: { stream_id: stream.id }, query: { wait: 140 }, throwOnError } as const;
  const { data: batch } = await submitBatch({ ...common, body: { observations_file: file.id } });
  const { data: ahead } = await submitForecast({ ...common, body: { steps: 3 } });
  if (!("result" in batch) || batch.result?.kind !== "batch" || ahead.result?.kind !== "forecast") {
    throw new Error(JSON.stringify([batch, ahead]));
  }
  // @ts-expect-error: if this compiled, results would not be typed by their kind
  batch.result.sensors;
  const { data: state } = await getState({ path: common.path, throwOnError });
  const { error } = await getState({ path: { stream_id: "none" } });
  return {
    assimilated: batch.result.counts.assimilated,
    level: state.mean[0],
    flow: ahead.result.sensors.volume.mean[2],
    refusal: error?.status,
  };
}
