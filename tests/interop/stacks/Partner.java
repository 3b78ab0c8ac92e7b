// Usage: java Partner ARCHIVE.zip [1.2]
import java.nio.file.*;
import java.util.*;
import java.util.stream.*;
import javax.xml.ws.soap.SOAPFaultException;
import mms.*;
import receive.*;
import sms.*;

public class Partner {
    static final String USER = "erp", PASSWORD = "secret", TO = "4790000001";

    public static void main(String[] args) throws Exception {
        var zip = Files.readAllBytes(Path.of(args[0]));
        var is12 = List.of(args).contains("1.2");
        var sms = is12 ? new SMSService().getSMSServiceSoap12() : new SMSService().getSMSServiceSoap();
        var mms = is12 ? new MMSService().getMMSServiceSoap12() : new MMSService().getMMSServiceSoap();
        var receive = is12 ? new SMSReceive().getSMSReceiveSoap12() : new SMSReceive().getSMSReceiveSoap();

        System.out.println(words(sms.sendSingleMessage(USER, PASSWORD, text(TO, "Blåbær & <fløte>"))));
        System.out.println(words(sms.sendSingleWapPush(USER, PASSWORD, link("Blåbær & <fløte>"))));
        System.out.println(words(mms.sendSingleMMSMessage(USER, PASSWORD, picture("Blåbær & <fløte>", zip))));
        for (var batch : List.of(List.<String>of(), List.of("Hei 😀"), List.of("Én", "To"))) {
            var texts = new ArrayOfSMSMessage();
            var links = new ArrayOfWapPushMessage();
            var pictures = new ArrayOfMMSMessage();
            for (var words : batch) {
                texts.getSMSMessage().add(text(TO, words));
                links.getWapPushMessage().add(link(words));
                pictures.getMMSMessage().add(picture(words, zip));
            }
            show(sms.sendMessages(USER, PASSWORD, texts).getReturnValue().stream().map(Partner::words));
            show(sms.sendMultipleWapPush(USER, PASSWORD, links).getReturnValue().stream().map(Partner::words));
            show(mms.sendMMSMessages(USER, PASSWORD, pictures).getReturnValue().stream().map(Partner::words));
        }
        System.out.println(words(sms.sendSingleMessage(USER, PASSWORD, text("blå", "Hei"))));

        var incoming = new IncomingSMSMessage();
        incoming.setReceiverNumber("26112");
        incoming.setSenderNumber(TO);
        incoming.setText("Blåbær 😀");
        System.out.println(words(receive.receiveSMSMessage(incoming)));
        var photo = new IncomingMMSMessage();
        photo.setReceiverNumber("26112");
        photo.setSenderNumber(TO);
        photo.setSubject("Blåbær 😀");
        photo.setData(zip);
        System.out.println(words(receive.receiveMMSMessage(photo)));
        var report = new DeliveryReport();
        report.setReceiverNumber(TO);
        report.setState("DELIVRD");
        report.setReference("4711");
        System.out.println(words(receive.receiveDeliveryReport(report)));

        try {
            sms.sendSingleMessage(USER, "wrong", text(TO, "Hei"));
        } catch (SOAPFaultException fault) {
            System.out.println("fault " + fault.getFault().getFaultString());
        }
    }

    static SMSMessage text(String to, String words) {
        var message = new SMSMessage();
        message.setReceiverNumber(to);
        message.setSenderNumber("Acme");
        message.setText(words);
        message.setRequestReceipt(true);
        return message;
    }

    static WapPushMessage link(String words) {
        var message = new WapPushMessage();
        message.setReceiverNumber(TO);
        message.setUrl("https://example.com/?a=1&b=2");
        message.setDescription(words);
        return message;
    }

    static MMSMessage picture(String words, byte[] zip) {
        var message = new MMSMessage();
        message.setReceiverNumber(TO);
        message.setSubject(words);
        message.setData(zip);
        return message;
    }

    // Each contract has a ReturnValue of its own.
    static String words(sms.ReturnValue r) { return r.getCode() + " " + r.getReference() + " " + r.getDescription(); }
    static String words(mms.ReturnValue r) { return r.getCode() + " " + r.getReference() + " " + r.getDescription(); }
    static String words(receive.ReturnValue r) { return r.getCode() + " " + r.getReference() + " " + r.getDescription(); }

    static void show(Stream<String> results) { System.out.println(results.collect(Collectors.joining("\t"))); }
}
