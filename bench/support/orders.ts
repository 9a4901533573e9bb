import { json, pipeline, topic } from "spillway";
import * as z from "zod";
import type { Compression } from "../../lib/definition/topic.js";
import type { ConsumerRecord } from "../../lib/records/consumer-record.js";

/** Compiled, for the peers as for Spillway. */
export const Order = z.compile(
  z.object({
    id: z.string(),
    customer: z.string(),
    product: z.string(),
    quantity: z.number().int().positive(),
    unitPrice: z.number().positive(),
    region: z.enum(["US", "EU", "APAC", "LATAM"]),
    createdAt: z.string(),
    address: z.object({ street: z.string(), city: z.string(), postcode: z.string() }),
  }),
);
export type Order = z.infer<typeof Order>;

export const withSurcharge = (order: Order): Order => ({ ...order, unitPrice: order.unitPrice + 0.5 });

export const ROUTES = ["priority", "regional", "international"] as const;

const isLarge = ({ quantity, unitPrice }: Order) => quantity * unitPrice > 1000;
const isNear = ({ region }: Order) => region === "US" || region === "EU";

export function routeOf(order: Order): (typeof ROUTES)[number] {
  return isLarge(order) ? "priority" : isNear(order) ? "regional" : "international";
}

/** Decode, validate, branch, encode. */
export function routing(
  prefix = "",
  { changesValue = false, compression = "none" }: { changesValue?: boolean; compression?: Compression } = {},
) {
  const on = (name: string) => topic(name, { value: json(Order), compression });
  const orders = pipeline("route").from(on("orders"));
  return (changesValue ? orders.mapValue(({ value }) => withSurcharge(value)) : orders).branch((routes) =>
    routes
      .when(
        ({ value }) => isLarge(value),
        (stream) => stream.to(on(`${prefix}priority`)),
      )
      .when(
        ({ value }) => isNear(value),
        (stream) => stream.to(on(`${prefix}regional`)),
      )
      .otherwise((stream) => stream.to(on(`${prefix}international`))),
  );
}

/** About 250 bytes as JSON. Prices end in .25, so that Java and JavaScript print them alike. */
export function nthOrder(n: number): Order {
  return {
    id: `order-${String(n).padStart(9, "0")}`,
    customer: `customer-${(n * 7919) % 50_000}`,
    product: `product-${n % 977}`,
    quantity: 1 + (n % 9),
    unitPrice: ((n * 31) % 200) + 0.25,
    region: Order.shape.region.options[n % 4] ?? "US",
    createdAt: new Date(1_750_000_000_000 + n * 1000).toISOString(),
    address: { street: `${n % 400} Long Acre Road`, city: "Springfield", postcode: `AB${n % 90} 4CD` },
  };
}

export function orderRecords(count: number, from = 0): ConsumerRecord[] {
  return Array.from({ length: count }, (_, index) => {
    const [offset, order] = [from + index, nthOrder(from + index)];
    const position = { topic: "orders", partition: 0, offset, timestamp: 1_750_000_000_000 + offset };
    return {
      ...position,
      timestampType: "CREATE_TIME",
      key: btoa(order.customer),
      value: btoa(JSON.stringify(order)),
      headers: [],
    };
  });
}
