import java.io.*;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.nio.file.*;
import java.time.Duration;
import java.util.*;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;

/**
 * Stands in for Lambda's event source mapping, which is a Java consumer too. It writes each event to a file and prints
 * the file's name, and commits that event's offsets when it reads a line back. An empty line says that all are committed.
 */
public class LambdaPoller {
  /** Lambda's limit for an event. */
  static final ByteBuffer json = ByteBuffer.allocateDirect(6 << 20);

  public static void main(String[] args) throws IOException {
    var consumer = new KafkaConsumer<>(Map.<String, Object>of(
        "bootstrap.servers", args[0], "group.id", args[3], "auto.offset.reset", "earliest",
        "enable.auto.commit", false, "max.poll.records", 10_000, "max.partition.fetch.bytes", 4_000_000),
        new ByteArrayDeserializer(), new ByteArrayDeserializer());
    consumer.subscribe(List.of(args[1]));
    var folder = Files.createTempDirectory("events");
    long left = Long.parseLong(args[2]);
    Map<TopicPartition, OffsetAndMetadata> running = null, all = new HashMap<>();
    while (left > 0) {
      var records = consumer.poll(Duration.ofSeconds(1));
      if (records.isEmpty()) continue;
      left -= records.count();
      var event = write(records, folder.resolve(left + ".json"));
      if (running != null && System.in.read() >= 0) consumer.commitAsync(running, null);
      System.out.println(event);
      running = records.nextOffsets();
      all.putAll(running);
    }
    if (System.in.read() >= 0) consumer.commitSync(all);
    System.out.println();
    Files.delete(folder);
    consumer.close();
  }

  /** It takes as little of the shared cores as it can, since on AWS it runs on other machines. */
  static Path write(ConsumerRecords<byte[], byte[]> records, Path file) throws IOException {
    var base64 = Base64.getEncoder();
    put(json.clear(), "{\"eventSource\":\"aws:kafka\",\"records\":{");
    for (var partition : records.partitions()) {
      put(json, "\"" + partition + "\":[");
      var start = "{\"topic\":\"" + partition.topic() + "\",\"partition\":" + partition.partition() + ",\"offset\":";
      for (var record : records.records(partition)) {
        put(json, start + record.offset() + ",\"timestamp\":" + record.timestamp() + ",\"timestampType\":\"CREATE_TIME\",\"key\":\"");
        put(json.put(base64.encode(record.key())), "\",\"value\":\"");
        put(json.put(base64.encode(record.value())), "\",\"headers\":[]},");
      }
      put(json.position(json.position() - 1), "],");
    }
    put(json.position(json.position() - 1), "}}");
    try (var out = new FileOutputStream(file.toFile()).getChannel()) {
      for (json.flip(); json.hasRemaining(); ) out.write(json);
    }
    return file;
  }

  static void put(ByteBuffer buffer, String text) {
    buffer.put(text.getBytes(StandardCharsets.ISO_8859_1));
  }
}
